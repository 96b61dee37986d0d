#include "io/outline.hpp"

#include <algorithm>
#include <deque>
#include <iterator>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "petsc/errors.hpp"

namespace ivanov {
namespace {

constexpr auto absent = std::string_view::npos;
/// The names of columns are sought in this many lines above a table.
constexpr std::size_t header_reach = 100;
constexpr std::size_t most_gslib_columns = 10000;

bool holds_number(const Cells& cells) { return std::any_of(cells.begin(), cells.end(), is_number); }

bool has_word(std::string_view cell) {
  const auto letters = [](char first, char second) { return first > '@' && second > '@'; };
  return !marks_missing_value(cell) && std::adjacent_find(cell.begin(), cell.end(), letters) != cell.end();
}

std::size_t filled_width(const Cells& cells) {
  std::size_t width = cells.size();
  while (width > 0 && cells[width - 1].empty()) --width;
  return width;
}

std::string_view comment_of(std::string_view record) {
  return record.substr(std::min(record.find_first_not_of("#%!/ \t,;"), record.size()));
}

/// Each way in which a line gives `width` names.
void add_names(std::string_view line, char delimiter, std::size_t width,
               std::vector<std::vector<std::string>>& headers) {
  const bool comment = content_of(line).empty();
  const std::string_view body = comment ? comment_of(line) : content_of(line);
  Cells cells;
  for (const auto& [part, by] : {std::pair(body, delimiter), {line, delimiter}, {body, whitespace}}) {
    if (by != delimiter && !comment) continue;
    split(part, by, cells);
    // A spreadsheet quotes a line that it took for one cell.
    const std::string whole = cells.size() == 1 && width > 1 ? unescaped(cells[0]) : "";
    if (!whole.empty()) split(whole, by, cells);
    // A keyword may lead the names, as in "# Columns: t y" and LAS's "~A".
    if (cells.size() == width + 1 && !cells[0].empty() && (cells[0].back() == ':' || cells[0][0] == '~'))
      cells.erase(cells.begin());
    while (cells.size() > width && cells.back().empty()) cells.pop_back();
    if (cells.size() != width || body.empty() || (comment && part == line && by == whitespace)) continue;
    std::vector<std::string> names(width);
    std::transform(cells.begin(), cells.end(), names.begin(), unescaped);
    if (headers.empty() || headers.back() != names) headers.push_back(std::move(names));
  }
}

/// As "NODATA_value -9999" in a raster, or "NULL. -999.25 : null value" in a well log.
std::optional<double> declared_fill(std::string_view record) {
  std::string line = lower_case(std::string(comment_of(record).substr(0, 80)));
  std::replace_if(
      line.begin(), line.end(), [](char c) { return c == ':' || c == '=' || c == ',' || c == ';'; }, ' ');
  Cells words;
  split(line, whitespace, words);
  const auto number = std::find_if(words.begin(), words.end(), is_number);
  std::string key;
  for (auto word = words.begin(); word != number; ++word)
    std::copy_if(word->begin(), word->end(), std::back_inserter(key),
                 [](char c) { return c >= 'a' && c <= 'z'; });
  for (const char* known : {"null", "nullvalue", "nodata", "nodatavalue", "missingvalue", "fillvalue"}) {
    if (key == known && number != words.end()) return parse_number(*number, '.');
  }
  return std::nullopt;
}

/// GSLIB and Geo-EAS: a title, the number of columns, and a line with the name of each. Returns the names.
std::vector<std::string> gslib_names(Records& records) {
  std::vector<std::string> names;
  std::size_t count = 0;
  Cells cells;
  const auto counts = [&](const std::string& record) {
    split(record, whitespace, cells);
    count = cells.empty() ? 0 : parse_count(cells[0]).value_or(0);
  };
  records.for_each(counts, 2, 2);
  if (count == 0 || count > most_gslib_columns) return {};
  const long first_row = static_cast<long>(count) + 3;
  bool fits = false;
  const auto collect = [&](const std::string& record) {
    split(content_of(record), whitespace, cells);
    if (records.number() == first_row) fits = cells.size() == count && starts_with_value(record);
    if (!cells.empty() && !starts_with_value(record)) names.emplace_back(trimmed(record));
  };
  records.for_each(collect, 3, first_row);
  return fits && names.size() == count ? names : std::vector<std::string>();
}

class Outliner {
 public:
  Outliner(Records& records, const Wanted& wanted)
      : records_(records),
        wanted_(wanted),
        dialects_(detect_dialects(records, wanted)),
        header_due_(wanted.options.header.value_or(false)) {}

  std::vector<TableOutline> run() {
    if (dialects_.empty()) return {};
    const std::vector<std::string> names =
        wanted_.options.lines.empty() ? gslib_names(records_) : std::vector<std::string>();
    records_.for_each([&](const std::string& record) { see(record); },
                      names.empty() ? 1 : static_cast<long>(names.size()) + 3);
    if (!parts_.empty() && parts_[0].table.width == names.size()) parts_[0].table.headers = {names};
    return settled();
  }

 private:
  /// A table, with what tells whether it may abut another.
  struct Part {
    TableOutline table;
    std::size_t filled = 0;
    std::vector<Index> counts;  ///< The numbers that lead its first row, if they are whole.
    bool title = false;         ///< Whether that row is a number and then words, as "12 May 2024".
    bool spaced = false;        ///< Whether blank lines or comments stand between its rows.
    std::string
        abuts;  ///< The error if it follows the table before with no break, and no count explains that.
  };

  const Dialect& dialect() {
    while (dialect_ + 1 < dialects_.size() && dialects_[dialect_].last_line < records_.number()) ++dialect_;
    return dialects_[dialect_];
  }

  Part* open() { return parts_.empty() || closed_ ? nullptr : &parts_.back(); }

  void see(const std::string& record) {
    Part* part = open();
    const std::string_view content = content_of(record);
    if (content.empty()) {
      blank_ = blank_ || comment_of(record).empty();
      gap_ = true;
      return remember(record);
    }
    const bool among_rows =
        records_.number() >= dialect().first_line && records_.number() <= dialect().last_line;
    const char delimiter = !among_rows && part ? part->table.delimiter : dialect().delimiter;
    std::size_t width = part ? part->table.width : 0;
    if (!part && !above_.empty() && content.size() < record.size())
      width = (split(above_.back(), delimiter, cells_), cells_.size());
    split_row(record, delimiter, width, cells_);
    const bool value_first = starts_with_value(content);
    const bool same = part && delimiter == part->table.delimiter &&
                      (cells_.size() == part->table.width || filled_width(cells_) == part->filled);

    if (holds_number(cells_) || (value_first && (same || !is_heading()))) {
      if (!std::exchange(header_due_, false)) return see_row(record, value_first, same, delimiter);
    } else if (same && !gap_ && is_bad_row(*part, record)) {
      return extend(*part, false);
    }
    closed_ = true;
    remember(record);
  }

  /// For a line that starts like a value, and holds no number: a date, or names such as 400nm.
  bool is_heading() const {
    const bool words = std::any_of(cells_.begin(), cells_.end(), has_word);
    return is_label(cells_[0]) || (words && (cells_.size() > 1 || cells_[0].find(' ') != absent));
  }

  /// For a line of words that is as wide as the rows above it.
  bool is_bad_row(const Part& part, const std::string& record) const {
    const std::string word = lower_case(record);
    if (word.find("end") != absent || word.find("eof") != absent) return false;
    if (part.table.rows == 1 && !part.counts.empty() && part.table.width == 1) return false;
    return part.filled == 1 || filled_width(cells_) < part.filled ||
           std::any_of(cells_.begin(), cells_.end(), marks_missing_value);
  }

  void remember(const std::string& record) {
    if (comment_of(record).empty()) return;
    if (const auto fill = declared_fill(record)) fill_ = fill;
    above_.push_back(record);
    if (above_.size() > header_reach) above_.pop_front();
  }

  void extend(Part& part, bool value_first) {
    TableOutline& table = part.table;
    part.spaced = part.spaced || (gap_ && table.rows > 0);
    table.named_rows = table.named_rows && !value_first;
    table.last_line = records_.number();
    ++table.rows;
    if (table.rows > 1) above_.clear();
    fresh_ = above_.size();
    gap_ = blank_ = closed_ = false;
  }

  /// The names in the comment just above this row, if it has one for each column.
  std::vector<std::string> new_names(const TableOutline& table) const {
    std::vector<std::vector<std::string>> found;
    if (above_.size() > fresh_) add_names(above_.back(), table.delimiter, table.width, found);
    const bool named = !found.empty() && std::none_of(found[0].begin(), found[0].end(), is_number);
    return named ? found[0] : std::vector<std::string>();
  }

  void see_row(const std::string& record, bool value_first, bool same, char delimiter) {
    if (!value_first) {
      if (const auto fill = declared_fill(record)) fill_ = fill;
    }
    Part* before = open();
    if (same && new_names(before->table).empty()) return extend(*before, value_first);

    Part part;
    TableOutline& table = part.table;
    table.first_line = records_.number();
    table.width = cells_.size();
    table.delimiter = delimiter;
    table.fault = dialect().doubt;
    table.fill = fill_;
    part.filled = filled_width(cells_);
    for (std::size_t j = 0; j < std::min<std::size_t>(cells_.size(), 3) && is_number(cells_[j]); ++j)
      part.counts.push_back(parse_count(cells_[j]).value_or(0));
    if (std::count(part.counts.begin(), part.counts.end(), 0) > 0) part.counts.clear();
    part.title = cells_.size() > 1 && has_word(cells_[1]);
    // Lines that stand above a lone line of numbers, such as a count, are above this table too.
    for (auto line = above_.rbegin(); line != above_.rend(); ++line)
      add_names(*line, delimiter, table.width, table.headers);
    if (above_.size() > fresh_ && !content_of(above_.back()).empty()) table.line_above = above_.back();

    if (same) {
      const auto& earlier = before->table.headers;
      const bool repeats_header = !table.headers.empty() && std::find(earlier.begin(), earlier.end(),
                                                                      table.headers.front()) != earlier.end();
      table.continues = !blank_ || earlier.empty() || repeats_header;
    } else if (!parts_.empty()) {
      part.abuts = unless_counted(parts_.back(), table, value_first);
    }
    parts_.push_back(std::move(part));
    require_few(parts_.size(), records_);
    extend(parts_.back(), value_first);
  }

  /// A row of another width starts a table only after a break. Otherwise the file is damaged.
  std::string unless_counted(const Part& before, const TableOutline& table, bool value_first) const {
    const TableOutline& last = before.table;
    const bool lone_value =
        last.rows == 1 && last.width == 1 && table.width == 1 && !last.named_rows && !blank_;
    const bool broken = closed_ ? !lone_value : gap_ && !before.spaced;
    if (broken || value_first == last.named_rows || (last.rows == 1 && before.title && table.width > 1))
      return "";
    const std::string fault =
        closed_ ? text("text stands between it and the number on line ", last.last_line)
                : text("it has ", table.width, " cells, but line ", last.first_line, " has ", last.width);
    return text(records_.lines().path(), ", line ", table.first_line, ": ", fault,
                " (start a title or a note with #, or give the table's lines with ", wanted_.setting("lines"),
                ")");
  }

  /// Whether the line gives the table's rows or entries, or else its two sizes.
  static bool counts(const Part& line, const TableOutline& table) {
    const auto entries = static_cast<double>(table.rows) * static_cast<double>(table.width);
    double product = 1;
    for (const Index count : line.counts) product *= static_cast<double>(count);
    return line.table.rows == 1 && table.rows > 1 && !line.counts.empty() &&
           (product == entries || line.counts == std::vector{table.rows});
  }

  std::vector<TableOutline> settled() {
    std::vector<TableOutline> tables;
    for (std::size_t i = 1; i < parts_.size(); ++i)
      parts_[i].table.counted = counts(parts_[i - 1], parts_[i].table);
    const auto is_count = [&](std::size_t i) { return i + 1 < parts_.size() && parts_[i + 1].table.counted; };
    for (std::size_t i = 1; i < parts_.size(); ++i) {
      TableOutline& before = parts_[i - 1].table;
      TableOutline& table = parts_[i].table;
      if (parts_[i].abuts.empty() || before.counted || table.counted || is_count(i)) continue;
      if (before.fault.empty()) before.fault = parts_[i].abuts;
      // Settings of unequal widths may stand above a table with named rows.
      if (table.fault.empty() && !before.named_rows) table.fault = before.fault;
    }
    for (std::size_t i = 0; i < parts_.size(); ++i) {
      if (!is_count(i) || parts_[i + 1].table.continues) tables.push_back(std::move(parts_[i].table));
    }
    return tables;
  }

  Records& records_;
  const Wanted& wanted_;
  std::vector<Dialect> dialects_;
  std::size_t dialect_ = 0;
  std::vector<Part> parts_;
  Cells cells_;
  bool header_due_;
  std::optional<double> fill_;
  /// The lines that are no rows, since the last table of more than one. From `fresh_` on, since the last row.
  std::deque<std::string> above_;
  std::size_t fresh_ = 0;
  // What has come since the last row: a line of words, a blank line, and a blank line or a comment.
  bool closed_ = false;
  bool blank_ = false;
  bool gap_ = false;
};

}  // namespace

bool split_row(std::string_view record, char delimiter, std::size_t width, Cells& cells) {
  const std::string_view content = content_of(record);
  if (content.empty()) return false;
  split(content, delimiter, cells);
  if (content.size() == record.size() || delimiter == whitespace || cells.size() == width) return true;
  // A mark that leaves the row too short stands in a cell. The comment, if any, starts at a later one.
  constexpr int most_marks = 8;
  Cells more;
  std::string_view part = content;
  for (int mark = 1; part.size() < record.size(); ++mark) {
    part = mark < most_marks ? before_comment(record, part.size() + 1) : record;
    split(part, delimiter, more);
    if (more.size() == width) break;
  }
  if (more.size() == width || !holds_number(cells)) cells = more;
  return true;
}

std::vector<TableOutline> outline_tables(Records& records, const Wanted& wanted) {
  return Outliner(records, wanted).run();
}

}  // namespace ivanov
