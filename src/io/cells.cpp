#include "io/cells.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <string>
#include <utility>

namespace ivanov {
namespace {

constexpr auto absent = std::string_view::npos;
constexpr std::string_view separators = " \t,;";

bool is_blank(char c) { return c == ' ' || c == '\t' || c == '\f' || c == '\v'; }

bool opens_quote(std::string_view line, std::size_t at) {
  return line[at] == '"' && (at == 0 || separators.find(line[at - 1]) != absent);
}

/// CSV doubles a quote inside a cell, and R puts a backslash before it. A Windows path may end in one too.
std::size_t closing_quote(std::string_view line, std::size_t from) {
  for (std::size_t at = line.find('"', from); at != absent; at = line.find('"', at + 1)) {
    const char next = at + 1 < line.size() ? line[at + 1] : ',';
    const bool escaped = at > from && line[at - 1] == '\\' && next != ',' && next != ';' && next != '\t';
    if (!escaped && next != '"') return at;
    if (!escaped) ++at;
  }
  return absent;
}

std::optional<double> parse_plain(std::string_view word) {
  double value = 0;
  const char* end = word.data() + word.size();
  const auto result = std::from_chars(word.data(), end, value);
  if (result.ptr != end || word.empty()) return std::nullopt;
  if (result.ec == std::errc::result_out_of_range && word.find("e-") != std::string_view::npos) return 0.0;
  return result.ec == std::errc() && std::isfinite(value) ? std::optional(value) : std::nullopt;
}

}  // namespace

std::string_view trimmed(std::string_view cell) {
  while (!cell.empty() && is_blank(cell.front())) cell.remove_prefix(1);
  while (!cell.empty() && is_blank(cell.back())) cell.remove_suffix(1);
  return cell;
}

void split(std::string_view line, char delimiter, Cells& cells) {
  cells.clear();
  const auto ends_cell = [&](char c) { return delimiter == whitespace ? is_blank(c) : c == delimiter; };
  for (std::size_t start = 0; start <= line.size();) {
    std::size_t end = start;
    while (end < line.size() && is_blank(line[end]) && !ends_cell(line[end])) ++end;
    if (end < line.size() && line[end] == '"') end = std::min(closing_quote(line, end + 1), line.size());
    while (end < line.size() && !ends_cell(line[end])) ++end;
    std::string_view cell = trimmed(line.substr(start, end - start));
    start = end + 1;
    if (cell.empty() && delimiter == whitespace) continue;
    if (cell.size() >= 2 && cell.front() == '"' && cell.back() == '"')
      cell = trimmed(cell.substr(1, cell.size() - 2));
    cells.push_back(cell);
  }
}

bool has_unquoted(std::string_view line, char wanted) {
  if (line.find(wanted) == absent) return false;
  for (std::size_t i = 0; i < line.size(); ++i) {
    if (line[i] == wanted) return true;
    if (opens_quote(line, i)) i = std::min(closing_quote(line, i + 1), line.size());
  }
  return false;
}

bool was_quoted(std::string_view cell, std::string_view line) {
  return cell.data() > line.data() && *(cell.data() - 1) == '"';
}

std::string unescaped(std::string_view cell) {
  std::string name;
  for (std::size_t i = 0; i < cell.size(); ++i) {
    if ((cell[i] == '"' || cell[i] == '\\') && cell.substr(i + 1, 1) == "\"") ++i;
    name += cell[i];
  }
  return name;
}

std::string_view before_comment(std::string_view line, std::size_t from) {
  const std::string_view start = trimmed(line);
  if (start.empty() || start[0] == '%' || start[0] == '!' || start.substr(0, 2) == "//") return {};
  for (std::size_t i = from; i < line.size(); ++i) {
    const char c = line[i];
    if (c > '%') continue;
    if (opens_quote(line, i)) i = std::min(closing_quote(line, i + 1), line.size());
    if (c != '#' && c != '!' && c != '%') continue;
    if (i > 0 && !is_blank(line[i - 1]) && (c != '#' || !is_digit(line[i - 1]))) continue;
    // Neither a spreadsheet's #N/A nor a bare percent sign starts a comment.
    const std::string_view rest = line.substr(i);
    const bool percent =
        c == '%' && std::none_of(rest.begin(), rest.end(), [](char after) { return after > '@'; });
    if (percent) break;
    if (!marks_missing_value(rest.substr(0, rest.find_first_of(separators)))) return line.substr(0, i);
  }
  return line;
}

Quotes follow_quotes(std::string_view line, bool inside) {
  if (line.find('"') == absent) return inside ? Quotes::open : Quotes::closed;
  if (!inside) line = before_comment(line);
  for (std::size_t i = 0; i < line.size(); ++i) {
    if (!inside && !opens_quote(line, i)) continue;
    i = closing_quote(line, std::exchange(inside, false) ? 0 : i + 1);
    if (i == absent) return Quotes::open;
    if (i + 1 < line.size() && separators.find(line[i + 1]) == absent) return Quotes::stray;
  }
  return Quotes::closed;
}

std::optional<std::int64_t> parse_count(std::string_view cell) {
  std::int64_t value = 0;
  if (cell.empty() || cell.size() > 18 || !std::all_of(cell.begin(), cell.end(), is_digit))
    return std::nullopt;
  std::from_chars(cell.data(), cell.data() + cell.size(), value);
  return value;
}

bool is_number(std::string_view cell) { return parse_number(cell, '.') || parse_number(cell, ','); }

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

std::optional<std::pair<std::string_view, std::string_view>> complex_parts(std::string_view cell) {
  if (cell.size() < 2 || std::string_view(")ij").find(cell.back()) == absent) return std::nullopt;
  const bool bracketed = cell.front() == '(' && cell.back() == ')';
  if (bracketed) cell = cell.substr(1, cell.size() - 2);
  std::pair<std::string_view, std::string_view> parts;
  if (!cell.empty() && (cell.back() == 'i' || cell.back() == 'j')) {
    cell.remove_suffix(1);
    std::size_t sign = cell.find_last_of("+-");
    if (sign != absent && sign > 0 && (cell[sign - 1] == 'e' || cell[sign - 1] == 'E'))
      sign = cell.find_last_of("+-", sign - 1);
    const bool whole = sign != absent && sign > 0;
    parts = {whole ? trimmed(cell.substr(0, sign)) : "0", cell.substr(whole ? sign : 0)};
  } else if (const std::size_t comma = cell.find(','); bracketed && comma != absent) {
    parts = {trimmed(cell.substr(0, comma)), trimmed(cell.substr(comma + 1))};
  }
  const auto is_part = [](std::string_view part) {
    return is_number(part) || (part.size() > 2 && marks_missing_value(part));
  };
  return is_part(parts.first) && is_part(parts.second) ? std::optional(parts) : std::nullopt;
}

std::optional<double> parse_infinity(std::string_view cell) {
  const bool negative = !cell.empty() && cell[0] == '-';
  const std::string word =
      lower_case(std::string(cell.substr(negative || cell.rfind('+', 0) == 0 ? 1 : 0, 9)));
  if (word != "inf" && word != "infinity") return std::nullopt;
  return negative ? -HUGE_VAL : HUGE_VAL;
}

double require_number(std::string_view cell, char decimal_mark, std::size_t column, const Lines& lines,
                      const ReadOptions& options) {
  if (const auto value = parse_number(cell, decimal_mark)) return *value;
  const std::optional<double> infinite = parse_infinity(cell);
  if (infinite && options.keep_infinite) return *infinite;
  if (!infinite && options.keep_missing && (cell.empty() || marks_missing_value(cell))) return NAN;
  if (cell.empty()) lines.fail("column ", column, " is empty");
  const std::string shown = text("column ", column, " holds '", cell.substr(0, 40), "', ");
  if (marks_missing_value(cell))
    lines.fail(shown, "which is not a finite number (NaN, Inf or a missing value)");
  if (complex_parts(cell)) lines.fail(shown, "a complex number, where a real one is needed");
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

bool is_label(std::string_view cell) {
  if (cell.empty() || is_number(cell)) return false;
  if (!looks_like_value(cell))
    return cell[0] != '$' && !is_number(cell.substr(cell.find_first_not_of("'=~") == 1));
  const auto count = [&](char c) { return std::count(cell.begin() + 1, cell.end(), c); };
  const bool dotted_date = count('.') == 2 && cell.size() >= 8 && cell.find('.') + 3 >= cell.rfind('.');
  return !complex_parts(cell) && (count(':') > 0 || count('-') > 1 || count('/') > 1 || dotted_date);
}

}  // namespace ivanov
