// Where the tables of a text file are, among its titles, settings, headers and counts.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "io/dialect.hpp"

namespace ivanov {

struct TableOutline {
  long first_line = 0;
  long last_line = 0;
  Index rows = 0;
  std::size_t width = 0;
  char delimiter = whitespace;
  /// Rows of names that are as wide as the table, nearest first. Any of them may name its columns.
  std::vector<std::vector<std::string>> headers;
  /// The line just above the rows, unless it is a comment.
  std::string line_above;
  /// The number that the lines above declare to mark a missing value.
  std::optional<double> fill;
  /// The error to give if the table is read.
  std::string fault;

  bool named_rows = true;  ///< Whether every row starts with a word, as settings do too.
  bool counted = false;    ///< Whether the line before it gives its number of rows.
  /// Whether only a comment with new names parts it from the table before, so that both may be one.
  bool continues = false;
};

/// In the order of the file. No row is in none of them.
std::vector<TableOutline> outline_tables(Records& records, const Wanted& wanted);

/// Splits a row. A # starts a comment, unless the row needs what follows to be `width` wide. Returns false
/// for a line with no content.
bool split_row(std::string_view record, char delimiter, std::size_t width, Cells& cells);

}  // namespace ivanov
