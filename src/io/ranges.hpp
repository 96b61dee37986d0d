// A choice of rows, columns or lines, as "1:10,15,20:".
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace ivanov {

using Index = std::int64_t;

/// The text counts from 1, and includes both ends. The members count from 0.
class Ranges {
 public:
  Ranges() = default;
  /// An empty list is everything. Messages call it `setting`.
  Ranges(const std::string& list, std::string setting);

  /// Whether the word is made of what such a list holds.
  static bool spelled_by(const std::string& word);

  bool all() const { return runs_.empty(); }
  /// How many are chosen among the first `total`.
  Index count(Index total) const;
  /// The place of an index among those chosen, or -1.
  Index place(Index index) const;
  /// Throws if the list names one beyond `total`. `thing` is "row" or "column".
  void require_within(Index total, const std::string& thing, const std::string& path) const;

 private:
  struct Run {
    Index first;
    Index end;
    Index before;  ///< How many the earlier runs hold.
  };
  std::vector<Run> runs_;
  std::string setting_;
};

}  // namespace ivanov
