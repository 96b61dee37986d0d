#include "io/dialect.hpp"

#include "petsc/errors.hpp"

namespace ivanov {
namespace {

constexpr auto absent = std::string_view::npos;
constexpr const char* state_the_mark = "; state the decimal mark with -decimal point or -decimal comma";

struct Line {
  long number;
  std::string text;
  bool comment;
};

bool has_unquoted(std::string_view line, char wanted) {
  bool quoted = false;
  return std::any_of(line.begin(), line.end(), [&](char c) { return !(quoted ^= c == '"') && c == wanted; });
}

std::string_view first_word(std::string_view line) {
  line.remove_prefix(std::min(line.find_first_not_of(" \t;,\""), line.size()));
  return line.substr(0, line.find_first_of(" \t;,\""));
}

/// A lone dash or stars before words decorate a title.
bool starts_with_value(std::string_view line) {
  const std::string_view word = first_word(line);
  const bool decoration = word.find_first_not_of("-*") == absent &&
                          std::any_of(line.begin(), line.end(), [](char c) { return c > '@'; });
  return looks_like_value(word) && !decoration;
}

bool is_number(std::string_view cell) { return parse_number(cell, '.') || parse_number(cell, ','); }

/// Whether tabs delimit, and do not merely align among spaces.
bool delimited_by_tabs(const std::vector<std::string_view>& rows) {
  Cells cells;
  Cells words;
  bool tabs = false;
  for (const std::string_view row : rows) {
    if (row.find(",\t") != absent) return false;
    tabs = tabs || has_unquoted(trimmed(row), '\t');
    split(row, '\t', cells);
    for (const std::string_view cell : cells) {
      split(cell, whitespace, words);
      if (words.size() > 1 && std::all_of(words.begin(), words.end(),
                                          [](auto word) { return parse_number(word, '.').has_value(); }))
        return false;
    }
  }
  return tabs;
}

/// What a row with commas, and no semicolons or tabs, proves about them: ',' or whitespace as delimiter.
std::optional<char> comma_evidence(std::string_view row) {
  if (!has_unquoted(row, ',')) return std::nullopt;
  Cells words;
  split(row, whitespace, words);
  for (const std::string_view word : words) {
    const std::size_t comma = word.find(',');
    if (!parse_number(word, ',')) return ',';
    if (comma == absent) continue;
    if (comma == 0 || comma + 1 == word.size() || !is_digit(word[comma - 1]) || !is_digit(word[comma + 1]))
      return ',';
  }
  if (words.size() > 1) return whitespace;
  // No whole number is written 05, or 25e-3.
  const std::string_view after = words[0].substr(words[0].find(',') + 1);
  if (after.size() > 1 && is_digit(after[1]) && (after[0] == '0' || after.find_first_of("eEdD") != absent))
    return whitespace;
  return std::nullopt;
}

/// Reads on through the whole file, if it takes that to tell 1,5 from two whole numbers.
char resolve_commas(Lines& lines, long first_line, const Line* header) {
  std::optional<char> verdict;
  std::string example;
  std::string line;
  for (lines.rewind(); verdict != ',' && lines.next(line);) {
    const std::string_view row = lines.number() < first_line ? "" : content_of(line);
    if (example.empty() && has_unquoted(row, ','))
      example = text("line ", lines.number(), ": '", row.substr(0, 40), "'");
    if (const auto evidence = comma_evidence(row)) verdict = evidence;
  }
  if (verdict || example.empty()) return verdict.value_or(whitespace);
  Cells names;
  if (header) split(header->text, ',', names);
  require(names.size() == 2, lines.path(), ", ", example,
          " is ambiguous: it could be two whole numbers, or one with a decimal comma", state_the_mark);
  return ',';
}

/// The lines down to a fair sample of the data. Sets `stated` from a spreadsheet's "sep=" line.
std::vector<Line> read_top(Lines& lines, std::optional<char>& stated) {
  std::vector<Line> top;
  std::size_t bytes = 0;
  int rows = 0;
  for (std::string line; rows < 1000 && bytes < (1U << 20U) && lines.next(line);) {
    if (top.empty() && line.size() == 5 && lower_case(line.substr(0, 4)) == "sep=") {
      stated = line[4];
    } else if (const std::string_view row = content_of(line); !row.empty()) {
      top.push_back({lines.number(), std::string(row), false});
      bytes += starts_with_value(row) ? row.size() : 0;
      ++rows;
    } else if (const std::size_t start = line.find_first_not_of("#%!/ \t,;"); start != absent) {
      if (!top.empty() && top.back().comment && top.size() > 100) top.pop_back();
      top.push_back({lines.number(), line.substr(start), true});
    }
  }
  return top;
}

char choose_delimiter(Lines& lines, const std::vector<Line>& top, std::vector<Line>::const_iterator reference,
                      Decimal decimal) {
  std::vector<std::string_view> rows;
  for (auto line = reference; line != top.end(); ++line) {
    if (!line->comment) rows.emplace_back(line->text);
  }
  if (std::any_of(rows.begin(), rows.end(), [](auto row) { return has_unquoted(row, ';'); })) return ';';
  if (delimited_by_tabs(rows)) return '\t';
  if (std::none_of(rows.begin(), rows.end(), [](auto row) { return has_unquoted(row, ','); }))
    return whitespace;
  if (decimal == Decimal::point) return ',';
  if (decimal == Decimal::comma)
    return has_unquoted(rows[0], ',') && rows[0].find('"') != absent ? ',' : whitespace;
  return resolve_commas(lines, reference->number,
                        reference != top.begin() && !reference[-1].comment ? &reference[-1] : nullptr);
}

}  // namespace

std::string_view content_of(std::string_view line) {
  const std::string_view start = trimmed(line);
  if (start.empty() || start[0] == '%' || start[0] == '!' || start.substr(0, 2) == "//") return {};
  bool quoted = false;
  for (std::size_t i = 0; i < line.size(); ++i) {
    const char c = line[i];
    quoted ^= c == '"';
    if (quoted || (c != '#' && c != '!' && c != '%') || (i > 0 && line[i - 1] != ' ' && line[i - 1] != '\t'))
      continue;
    // Neither a spreadsheet's #N/A nor a bare percent sign starts a comment.
    const bool percent =
        c == '%' && std::none_of(line.begin() + i, line.end(), [](char after) { return after > '@'; });
    if (!percent && !marks_missing_value(first_word(line.substr(i)))) line = line.substr(0, i);
  }
  return line.find_first_not_of(" \t\f\v;,\"") == absent ? std::string_view() : line;
}

Dialect detect_dialect(Lines& lines, Decimal decimal) {
  std::optional<char> stated;
  const std::vector<Line> top = read_top(lines, stated);
  // The first row that is surely data. If rows start with labels, that is the last of the sample.
  auto reference = std::find_if(
      top.begin(), top.end(), [](const Line& line) { return !line.comment && starts_with_value(line.text); });
  for (auto line = top.end(); reference == top.end() && line != top.begin();) {
    if (!(--line)->comment && std::any_of(line->text.begin(), line->text.end(), is_digit)) reference = line;
  }
  require(reference != top.end(), lines.path(), " holds no numbers");

  Dialect dialect;
  dialect.delimiter = stated ? *stated : choose_delimiter(lines, top, reference, decimal);
  Cells cells;
  split(reference->text, dialect.delimiter, cells);
  const std::size_t width = cells.size();
  // A line that is shaped like a row and holds a number is a row, so that a bad first cell cannot hide it.
  const auto first = std::find_if(top.begin(), reference, [&](const Line& line) {
    split(line.text, dialect.delimiter, cells);
    return !line.comment && cells.size() == width && std::any_of(cells.begin(), cells.end(), is_number);
  });
  dialect.first_line = first->number;
  for (auto line = first; line != top.begin();) {
    split((--line)->text, dialect.delimiter, cells);
    if (line->comment && cells.size() != width) split(line->text, whitespace, cells);
    dialect.headers.emplace_back(cells.begin(), cells.end());
  }
  return dialect;
}

void DecimalMark::see(std::string_view cell, long line) {
  if (!looks_like_value(cell)) return;
  for (const auto& [mark, use] : {std::pair('.', &point_), std::pair(',', &comma_)}) {
    if (use->line && !use->always_like_thousands) continue;
    const std::size_t at = cell.find(mark);
    if (at == absent) continue;
    if (!use->line) *use = {line, std::string(cell.substr(0, 40))};
    const std::size_t lead = cell[0] == '-' || cell[0] == '+' ? 1 : 0;
    use->always_like_thousands = at > lead && at - lead <= 3 && cell[lead] != '0' && cell.size() == at + 4 &&
                                 std::all_of(cell.begin() + at + 1, cell.end(), is_digit);
  }
}

char DecimalMark::decide(char delimiter, Decimal stated, const std::string& path) const {
  if (stated != Decimal::detect) return stated == Decimal::comma ? ',' : '.';
  require(!point_.line || !comma_.line, path, ", line ", comma_.line, ": '", comma_.cell,
          "' has a comma, and '", point_.cell, "' on line ", point_.line,
          " has a point; use one decimal mark, and no thousands separators");
  // Semicolons go with decimal commas, and other delimiters with decimal points.
  const Use& unusual = delimiter == ';' ? point_ : comma_;
  require(!unusual.line || !unusual.always_like_thousands, path, ", line ", unusual.line, ": '", unusual.cell,
          "' is ambiguous: its mark could be decimal, or separate thousands", state_the_mark);
  return comma_.line ? ',' : '.';
}

}  // namespace ivanov
