// Finding out how a text table is written.
#pragma once

#include "io/cells.hpp"
#include "ivanov/io.hpp"

namespace ivanov {

struct Dialect {
  char delimiter = whitespace;
  long first_line = 0;  ///< Of the data.
  /// The lines above the data, nearest first, split into cells. Any of them may name the columns.
  std::vector<std::vector<std::string>> headers;
};

/// Throws if there are no data, or if a comma could as well be a delimiter as a decimal mark.
Dialect detect_dialect(Lines& lines, Decimal decimal);

/// The line without its comment, or nothing at all if it holds only delimiters.
std::string_view content_of(std::string_view line);

/// Decides between the decimal point and the decimal comma from all the cells that are read.
class DecimalMark {
 public:
  void see(std::string_view cell, long line);
  /// Throws if the cells use both, or if the mark could as well separate thousands.
  char decide(char delimiter, Decimal stated, const std::string& path) const;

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
