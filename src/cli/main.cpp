#include "cli/commands.hpp"

int main(int argc, char** argv) { return ivanov::command_line(argc, argv); }
