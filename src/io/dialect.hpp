// Finding out how a text table is written: its delimiter and its decimal mark.
#pragma once

#include <functional>
#include <limits>
#include <string>
#include <string_view>
#include <vector>

#include "io/cells.hpp"
#include "io/source.hpp"

namespace ivanov {

/// The line without its comment, or nothing at all if it holds only delimiters.
std::string_view content_of(std::string_view line);
bool starts_with_value(std::string_view line);

/// The lines of a file that its tables are sought in.
class Records {
 public:
  Records(std::istream& stream, const std::string& path, const Wanted& wanted);

  /// Calls `visit` for each record from line `first` to line `last`.
  void for_each(const std::function<void(const std::string&)>& visit, long first = 1,
                long last = std::numeric_limits<long>::max());
  const Lines& lines() const { return lines_; }
  long number() const { return lines_.number(); }

 private:
  Lines lines_;
  Ranges picked_;
};

/// A stretch of lines with numbers, which ends at a line of words.
struct Dialect {
  long first_line = 0;
  long last_line = 0;
  char delimiter = whitespace;
  /// The error to give if it is read: a comma could as well be a delimiter as a decimal mark.
  std::string doubt;
};

/// In the order of the file.
std::vector<Dialect> detect_dialects(Records& records, const Wanted& wanted);
/// Throws if a file has so many stretches or tables that it is none of ours.
void require_few(std::size_t count, const Records& records);

/// Decides between the decimal point and the decimal comma from all the cells that are read.
class DecimalMark {
 public:
  void see(std::string_view cell, long line);
  /// Throws if the cells use both, or if the mark could as well separate thousands.
  char decide(char delimiter, const std::string& path) const;

 private:
  struct Use {
    long line = 0;
    std::string cell;
    bool always_like_thousands = true;
  };
  Use point_;
  Use comma_;
};

}  // namespace ivanov
