// Telling a file's format by its content, and opening it on one rank.
#pragma once

#include <fstream>
#include <memory>
#include <string>

#include "io/selection.hpp"

namespace ivanov {

class Opened {
 public:
  Opened(const std::string& path, const Wanted& wanted);
  Opened(const Opened&) = delete;
  Opened& operator=(const Opened&) = delete;

  Selection& selection() { return *selection_; }

 private:
  std::ifstream file_;
  std::unique_ptr<std::istream> unpacked_;
  std::unique_ptr<Selection> selection_;
};

}  // namespace ivanov
