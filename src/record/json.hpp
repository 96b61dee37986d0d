// The stored forms of a summary and of a checkpoint's state.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "ivanov/summary.hpp"
#include "record/memo.hpp"

namespace ivanov {

/// Numbers that tell one problem from another, under the name of what they describe.
using Fingerprint = std::map<std::string, std::vector<double>>;

struct SavedState {
  Fingerprint fingerprint;
  Memo progress;
  Summary summary;
  double misfit = 0;  ///< At the saved point.
};

IVANOV_API std::string to_json(const Summary& summary);
IVANOV_API std::string to_json(const Step& step);
std::string to_json(const SavedState& state);
/// These throw an InputError that names `path`.
void from_json(const std::string& json, const std::string& path, Summary& summary);
void from_json(const std::string& json, const std::string& path, SavedState& state);

}  // namespace ivanov
