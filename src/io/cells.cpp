#include "io/cells.hpp"

#include <charconv>
#include <cmath>

namespace ivanov {
namespace {

bool is_blank(char c) { return c == ' ' || c == '\t' || c == '\f' || c == '\v'; }

std::optional<double> parse_plain(std::string_view word) {
  double value = 0;
  const char* end = word.data() + word.size();
  const auto result = std::from_chars(word.data(), end, value);
  if (result.ptr != end || word.empty()) return std::nullopt;
  if (result.ec == std::errc::result_out_of_range && word.find("e-") != std::string_view::npos) return 0.0;
  return result.ec == std::errc() && std::isfinite(value) ? std::optional(value) : std::nullopt;
}

bool looks_complex(std::string_view cell) {
  while (!cell.empty() && cell.back() == ')') cell.remove_suffix(1);
  if (cell.size() < 2) return false;
  return ((cell.back() == 'i' || cell.back() == 'j') &&
          (is_digit(cell[cell.size() - 2]) || cell[cell.size() - 2] == '.')) ||
         (cell[0] == '(' && cell.find(',') != std::string_view::npos);
}

}  // namespace

std::string_view trimmed(std::string_view cell) {
  while (!cell.empty() && is_blank(cell.front())) cell.remove_prefix(1);
  while (!cell.empty() && is_blank(cell.back())) cell.remove_suffix(1);
  return cell;
}

void split(std::string_view line, char delimiter, Cells& cells) {
  cells.clear();
  for (std::size_t start = 0; start <= line.size();) {
    std::size_t end = start;
    for (bool quoted = false; end < line.size(); ++end) {
      if (line[end] == '"') quoted = !quoted;
      if (!quoted && (delimiter == whitespace ? is_blank(line[end]) : line[end] == delimiter)) break;
    }
    std::string_view cell = trimmed(line.substr(start, end - start));
    start = end + 1;
    if (cell.empty() && delimiter == whitespace) continue;
    if (cell.size() >= 2 && cell.front() == '"' && cell.back() == '"')
      cell = trimmed(cell.substr(1, cell.size() - 2));
    cells.push_back(cell);
  }
}

std::optional<double> parse_number(std::string_view cell, char decimal_mark) {
  if (decimal_mark == '.') {
    if (const auto value = parse_plain(cell)) return value;
  } else if (cell.find('.') != std::string_view::npos) {
    return std::nullopt;
  }
  if (cell.size() > 1 && cell[0] == '+' && cell[1] != '-') cell.remove_prefix(1);
  std::string word(cell);
  for (char& c : word) {
    if (c == decimal_mark) c = '.';
    if (c == 'D' || c == 'd' || c == 'E' || c == 'Q' || c == 'q') c = 'e';
  }
  // Fortran drops the letter before an exponent of three digits: 0.1234-100.
  const std::size_t sign = word.size() - 4;
  if (word.size() > 5 && (word[sign] == '-' || word[sign] == '+') && is_digit(word[sign - 1]) &&
      word.find('.') < sign) {
    word.insert(sign, "e");
  }
  return parse_plain(word);
}

double require_number(std::string_view cell, char decimal_mark, std::size_t column, const Lines& lines) {
  if (const auto value = parse_number(cell, decimal_mark)) return *value;
  if (cell.empty()) lines.fail("column ", column, " is empty");
  const std::string shown = text("column ", column, " holds '", cell.substr(0, 40), "', ");
  if (marks_missing_value(cell))
    lines.fail(shown, "which is not a finite number (NaN, Inf or a missing value)");
  if (looks_complex(cell)) lines.fail(shown, "a complex number; only real ones are supported");
  lines.fail(shown, "which is not a plain number, or is out of range");
}

bool marks_missing_value(std::string_view cell) {
  if (cell.size() > 1 && (cell[0] == '-' || cell[0] == '+')) cell.remove_prefix(1);
  if (cell.empty() || cell.size() > 40) return false;
  if (cell.find_first_not_of('*') == std::string_view::npos) return true;
  const std::string word = lower_case(std::string(cell));
  for (const char* mark : {"nan", "inf", "infinity", "na", "n/a", "null", "none", "-", "?", "#n/a", "#nv",
                           "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!", "#wert!", "#zahl!"}) {
    if (word == mark) return true;
  }
  return false;
}

bool looks_like_value(std::string_view cell) {
  const std::size_t first = cell.find_first_not_of("+-.,(<>");
  return (first <= 2 && is_digit(cell[first])) || marks_missing_value(cell);
}

}  // namespace ivanov
