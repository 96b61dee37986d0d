// Splitting a line of text into cells, and reading a cell as a number.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "io/lines.hpp"
#include "ivanov/io.hpp"

namespace ivanov {

using Cells = std::vector<std::string_view>;

/// Stands for any run of spaces and tabs as the delimiter.
constexpr char whitespace = ' ';

inline bool is_digit(char c) { return c >= '0' && c <= '9'; }
std::string_view trimmed(std::string_view cell);
/// Cells come trimmed, and without their outer quotes. A quote counts only at the start of a cell.
void split(std::string_view line, char delimiter, Cells& cells);
/// Whether a cell of this line stood in quotes.
bool was_quoted(std::string_view cell, std::string_view line);
bool has_unquoted(std::string_view line, char wanted);
/// A cell as a name, with the escapes of its quotes undone.
std::string unescaped(std::string_view cell);
/// The line up to its comment, if it has one outside quotes.
std::string_view before_comment(std::string_view line, std::size_t from = 0);

enum class Quotes { closed, open, stray };
/// How a line leaves its quotes, whatever its delimiter. It may start `inside` a quoted cell.
Quotes follow_quotes(std::string_view line, bool inside);

/// The number that digits alone spell.
std::optional<std::int64_t> parse_count(std::string_view cell);
/// Whether the cell is a number, with either decimal mark.
bool is_number(std::string_view cell);
/// The finite number that the cell spells, with C or Fortran exponents.
std::optional<double> parse_number(std::string_view cell, char decimal_mark);
/// The same, or what `options` keep, or an error that says why the cell is no number. `column` counts from 1.
double require_number(std::string_view cell, char decimal_mark, std::size_t column, const Lines& lines,
                      const ReadOptions& options = {});
/// The two parts of a complex number as NumPy, MATLAB, R and C++ write it: (1+2j), 1+2i, 2i or (1,2).
std::optional<std::pair<std::string_view, std::string_view>> complex_parts(std::string_view cell);
/// Plus or minus infinity, if the cell spells that.
std::optional<double> parse_infinity(std::string_view cell);

/// Whether the cell is what programs write for a missing or overflowed value.
bool marks_missing_value(std::string_view cell);
/// Whether the cell was meant as a value, even if it is not a good one.
bool looks_like_value(std::string_view cell);
/// Whether the cell may name a row: it is text, a date or a time, and no damaged number.
bool is_label(std::string_view cell);

}  // namespace ivanov
