// Reasons and verdicts in words.
#pragma once

#include <string>

#include "ivanov/summary.hpp"

namespace ivanov {

bool is_converged(Reason reason);
const char* sentence(Reason reason);
const char* sentence(Verdict verdict);
/// The inverses of `name`. They throw for an unknown word.
void from_name(const std::string& word, Reason& reason);
void from_name(const std::string& word, Verdict& verdict);

}  // namespace ivanov
