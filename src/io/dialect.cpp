#include "io/dialect.hpp"

#include <algorithm>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "petsc/errors.hpp"

namespace ivanov {
namespace {

constexpr auto absent = std::string_view::npos;
constexpr const char* state_the_mark = "; state the decimal mark with -decimal point or -decimal comma";
// A fair sample of a table, in rows and in bytes.
constexpr std::size_t sample_rows = 1000;
constexpr std::size_t sample_bytes = 1U << 20U;

using Rows = std::vector<std::string>;

std::size_t width(std::string_view line, char delimiter) {
  Cells cells;
  split(line, delimiter, cells);
  return cells.size();
}

/// Titles and counts stand among the rows, so a delimiter need only be in half of them.
bool in_most(const Rows& rows, char delimiter) {
  const auto has = [&](const std::string& row) { return has_unquoted(trimmed(row), delimiter); };
  return 2 * static_cast<std::size_t>(std::count_if(rows.begin(), rows.end(), has)) >= rows.size();
}

std::size_t numbers_in(const Rows& rows, char delimiter) {
  std::size_t count = 0;
  Cells cells;
  for (const std::string& row : rows) {
    split(row, delimiter, cells);
    count += std::count_if(cells.begin(), cells.end(), is_number);
  }
  return count;
}

bool has_number(std::string_view line) {
  for (std::size_t start = 0; start < line.size();) {
    const std::size_t end = std::min(line.find_first_of(" \t;,\"", start), line.size());
    if (is_number(line.substr(start, end - start))) return true;
    start = end + 1;
  }
  return false;
}

/// Whether semicolons delimit, and do not merely stand in notes.
bool delimited_by_semicolons(const Rows& rows, const std::string& header) {
  if (!in_most(rows, ';')) return false;
  if (has_unquoted(header, ';') != has_unquoted(header, ',') && width(header, ';') == width(rows[0], ';'))
    return true;
  const std::size_t numbers = numbers_in(rows, ';');
  const std::size_t at = rows[0].find(';');
  const bool between_digits =
      at != absent && at > 0 && is_digit(rows[0][at - 1]) && is_digit(rows[0][at + 1]);
  if (between_digits && !has_unquoted(header, ',')) return true;
  return numbers > 0 && numbers >= numbers_in(rows, ',') && numbers >= numbers_in(rows, '\t');
}

/// Whether tabs delimit, and do not merely align among spaces or stand in notes.
bool delimited_by_tabs(const Rows& rows) {
  if (!in_most(rows, '\t') || numbers_in(rows, '\t') == 0) return false;
  Cells cells;
  Cells words;
  for (const std::string& row : rows) {
    if (row.find(",\t") != absent) return false;
    split(row, '\t', cells);
    for (const std::string_view cell : cells) {
      split(cell, whitespace, words);
      if (words.size() > 1 && !was_quoted(cell, row) &&
          std::all_of(words.begin(), words.end(),
                      [](auto word) { return parse_number(word, '.').has_value(); }))
        return false;
    }
  }
  return true;
}

/// What a row with commas, and no semicolons or tabs, proves about them: ',' or whitespace as delimiter.
std::optional<char> comma_evidence(std::string_view row) {
  if (!has_unquoted(row, ',')) return std::nullopt;
  Cells words;
  split(row, whitespace, words);
  std::size_t cells = 0;
  std::string_view decimals;
  for (const std::string_view word : words) {
    const std::size_t comma = word.find(',');
    const bool number = parse_number(word, ',').has_value();
    const bool quoted = was_quoted(word, row) && word.find('"') == absent;
    cells += number || quoted ? 1 : 0;
    if (comma == absent && !number && !quoted && parse_number(word, '.')) return ',';
    if (comma == absent || quoted) continue;
    if (!number || comma == 0 || comma + 1 == word.size() || !is_digit(word[comma - 1]) ||
        !is_digit(word[comma + 1]))
      return ',';
    decimals = word.substr(comma + 1);
  }
  // No whole number is written 05, or 25e-3.
  const bool fraction = decimals.size() > 1 && is_digit(decimals[1]) &&
                        (decimals[0] == '0' || decimals.find_first_of("eEdD") != absent);
  return cells > 1 || fraction ? std::optional(whitespace) : std::nullopt;
}

/// What rows of one kind say about their delimiter.
class Evidence {
 public:
  void see(std::string_view row, long line) {
    if (rows_.size() < sample_rows && bytes_ < sample_bytes) {
      rows_.emplace_back(row);
      bytes_ += row.size();
    }
    // It may take the last row to tell 1,5 from two whole numbers.
    if (commas_ == ',' || !has_unquoted(row, ',')) return;
    if (example_.empty()) example_ = text("line ", line, ": '", row.substr(0, 40), "'");
    if (const auto evidence = comma_evidence(row)) commas_ = evidence;
  }

  std::size_t rows() const { return rows_.size(); }

  /// `header` is the line above the rows.
  void decide(const std::string& header, Decimal decimal, const std::string& path, Dialect& dialect) const {
    if (delimited_by_semicolons(rows_, header)) {
      dialect.delimiter = ';';
    } else if (delimited_by_tabs(rows_)) {
      dialect.delimiter = '\t';
    } else if (!in_most(rows_, ',')) {
      dialect.delimiter = whitespace;
    } else if (decimal == Decimal::comma) {
      dialect.delimiter = rows_[0].find('"') != absent && commas_ == ',' ? ',' : whitespace;
    } else if (decimal == Decimal::point || (!commas_ && width(header, ',') == 2)) {
      dialect.delimiter = ',';
    } else if (commas_) {
      dialect.delimiter = *commas_;
    } else {
      dialect.doubt =
          text(path, ", ", example_,
               " is ambiguous: it could be two whole numbers, or one with a decimal comma", state_the_mark);
    }
  }

 private:
  Rows rows_;
  std::size_t bytes_ = 0;
  std::optional<char> commas_;
  std::string example_;
};

}  // namespace

std::string_view content_of(std::string_view line) {
  line = before_comment(line);
  return line.find_first_not_of(" \t\f\v;,\"") == absent ? std::string_view() : line;
}

bool starts_with_value(std::string_view line) {
  line.remove_prefix(std::min(line.find_first_not_of(" \t;,\""), line.size()));
  const std::string_view word =
      line.substr(0, std::min<std::size_t>(line.substr(0, 41).find_first_of(" \t;,\""), 41));
  // A lone dash or stars before words decorate a title, and a row of dashes is a rule.
  const bool decoration = word.find_first_not_of("-*") == absent &&
                          std::any_of(line.begin(), line.end(), [](char c) { return c > '@'; });
  return looks_like_value(word) && !decoration;
}

Records::Records(std::istream& stream, const std::string& path, const Wanted& wanted)
    : lines_(stream, path, wanted.memory), picked_(wanted.options.lines, wanted.setting("lines")) {}

void Records::for_each(const std::function<void(const std::string&)>& visit, long first, long last) {
  std::string record;
  for (lines_.rewind(); lines_.next_record(record) && number() <= last;) {
    if (number() >= first && picked_.place(number() - 1) >= 0) visit(record);
  }
}

void require_few(std::size_t count, const Records& records) {
  constexpr std::size_t most = 200000;
  if (count > most)
    records.lines().fail("the file has more than ", most, " tables, or rows of unequal lengths");
}

std::vector<Dialect> detect_dialects(Records& records, const Wanted& wanted) {
  std::vector<Dialect> dialects;
  std::optional<char> stated;
  std::string header;
  Dialect open;
  // Lines that start with a word may be rows with names, or the settings of an instrument.
  Evidence plain;
  Evidence named;
  const auto close = [&] {
    if (!open.first_line) return;
    const Evidence& evidence = plain.rows() > 1 || plain.rows() >= named.rows() ? plain : named;
    if (stated) open.delimiter = *stated;
    if (!stated) evidence.decide(header, wanted.options.decimal, records.lines().path(), open);
    dialects.push_back(std::exchange(open, {}));
    require_few(dialects.size(), records);
    plain = named = {};
  };
  records.for_each([&](const std::string& record) {
    std::string_view row = content_of(record);
    if (row.empty()) return;
    if (dialects.empty() && !open.first_line && record.size() == 5 &&
        lower_case(record.substr(0, 4)) == "sep=") {
      stated = record[4];
      return;
    }
    const bool value_first = starts_with_value(row);
    if (!value_first && !has_number(row)) row = record;  // A name may hold a #.
    if (value_first || has_number(row)) {
      if (!open.first_line) open.first_line = records.number();
      open.last_line = records.number();
      (value_first ? plain : named).see(row, records.number());
    } else {
      close();
      header = record;
    }
  });
  close();
  return dialects;
}

void DecimalMark::see(std::string_view cell, long line) {
  for (const auto& [mark, use] : {std::pair('.', &point_), std::pair(',', &comma_)}) {
    if (use->line && !use->always_like_thousands) continue;
    const std::size_t at = cell.find(mark);
    if (at == absent || !looks_like_value(cell)) continue;
    if (!use->line) *use = {line, std::string(cell.substr(0, 40))};
    const std::size_t lead = cell[0] == '-' || cell[0] == '+' ? 1 : 0;
    use->always_like_thousands = at > lead && at - lead <= 3 && cell[lead] != '0' && cell.size() == at + 4 &&
                                 std::all_of(cell.begin() + at + 1, cell.end(), is_digit);
  }
}

char DecimalMark::decide(char delimiter, const std::string& path) const {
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
