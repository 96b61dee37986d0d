#include "io/table_scan.hpp"

#include <algorithm>
#include <iterator>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "petsc/database.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

/// Fewer rows than this count by chance too often.
constexpr Index rows_of_an_index = 3;

}  // namespace

bool are_default_names(const std::vector<std::string>& names) {
  return std::all_of(names.begin(), names.end(), [](std::string_view name) {
    if (!name.empty() && (name[0] == 'V' || name[0] == 'X')) name.remove_prefix(1);
    return name.empty() || parse_count(name);
  });
}

TableScan::TableScan(const TableOutline& table) : delimiter_(table.delimiter), below_(table.width) {}

void TableScan::see(Traits& traits, std::string_view cell, bool quoted) {
  traits.empty = traits.empty && cell.empty();
  traits.filled = traits.filled && !cell.empty();
  traits.quoted = traits.quoted && quoted;
  traits.labels = traits.labels && is_label(cell);
  traits.fractions = traits.fractions || cell.find_first_of(".,") != std::string_view::npos;
  const Index count = traits.never_whole || traits.counting ? parse_count(cell).value_or(-1) : -1;
  traits.never_whole = traits.never_whole && count < 0;
  traits.counting = traits.counting && count >= 0 && (traits.last < 0 || count == traits.last + 1);
  if (traits.last < 0) traits.first = count;
  traits.last = count;
}

void TableScan::see(const Cells& cells, std::string_view record) {
  for (std::size_t j = 0; j < below_.size(); ++j) {
    const std::string_view cell = j < cells.size() ? cells[j] : "";
    const bool quoted = j < cells.size() && was_quoted(cell, record);
    if (rows_ > 0) {
      see(below_[j], cell, quoted);
    } else {
      first_row_.emplace_back(cell);
      first_quoted_.push_back(quoted);
    }
  }
  ++rows_;
}

TableScan::Traits TableScan::all(std::size_t column) const {
  Traits traits = below_[column];
  if (header_taken_) return traits;
  Traits top;
  see(top, first_row_[column], first_quoted_[column]);
  return {top.empty && traits.empty,
          top.filled && traits.filled,
          top.quoted && traits.quoted,
          top.labels && traits.labels,
          top.never_whole && traits.never_whole,
          top.counting && traits.counting && traits.first == top.first + 1,
          top.first,
          traits.last,
          top.fractions || traits.fractions};
}

std::optional<Index> TableScan::first_row_counts(std::size_t first_column) const {
  Traits row;
  for (std::size_t j = first_column; j < first_row_.size(); ++j) {
    if (!all(j).empty) see(row, first_row_[j], false);
  }
  return row.counting && row.first >= 0 && rows_ > 1 ? std::optional(row.first) : std::nullopt;
}

bool TableScan::floats_below(std::size_t first_column) const {
  return std::all_of(below_.begin() + static_cast<Index>(first_column), below_.end(),
                     [](const Traits& traits) { return traits.never_whole; });
}

bool TableScan::take_header(const Wanted& wanted, TableOutline& table) {
  if (wanted.options.header || rows_ < 2 || wanted.rows().count(rows_) == wanted.size) return false;
  // R quotes names and no numbers. pandas leaves the corner above its index empty, or names the index there.
  const bool quoted =
      std::all_of(first_quoted_.begin(), first_quoted_.end(), [](bool each) { return each; }) &&
      !below_.back().quoted && are_default_names(first_row_);
  const bool corner =
      below_[0].filled && (first_row_[0].empty() || (is_label(first_row_[0]) && !below_[0].labels));
  header_taken_ = quoted || (corner && first_row_counts(1) == 0);
  if (!header_taken_) return false;
  table.rows = --rows_;
  table.headers.insert(table.headers.begin(), first_row_);
  table.line_above = join(first_row_, std::string(1, delimiter_));
  return true;
}

void TableScan::complete_short_header(TableOutline& table) const {
  Cells cells;
  split(table.line_above, delimiter_, cells);
  if (table.line_above.empty() || cells.size() + 1 != table.width) return;
  std::vector<std::string> names(1);
  std::transform(cells.begin(), cells.end(), std::back_inserter(names), unescaped);
  if (are_default_names(names) || is_index(table, 0)) table.headers.insert(table.headers.begin(), names);
}

HeaderDoubt TableScan::header_doubt(const TableOutline& table) const {
  const std::size_t first_column = all(0).labels && below_.size() > 1 ? 1 : 0;
  const bool has_header = !table.line_above.empty() && !table.headers.empty();
  const std::optional<Index> from = has_header ? std::nullopt : first_row_counts(first_column);
  if (!from || *from > 1) return HeaderDoubt::none;
  const bool wide = below_.size() - first_column > 1;
  if (floats_below(first_column)) return wide && *from == 0 ? HeaderDoubt::likely : HeaderDoubt::possible;
  return *from == 0 && (delimiter_ != whitespace || !wide) ? HeaderDoubt::possible : HeaderDoubt::none;
}

bool TableScan::is_index(const TableOutline& table, std::size_t column) const {
  const Traits traits = all(column);
  std::size_t last = below_.size() - 1;
  while (last > column && all(last).empty) --last;
  if (last == column || !traits.filled) return false;
  // A quote may be there only to hide a decimal comma.
  if (traits.labels || (traits.quoted && !all(last).quoted && (traits.counting || !traits.never_whole)))
    return true;
  if (table.line_above.empty() || table.headers.empty()) return false;
  const std::vector<std::string>& names = table.headers[0];
  return (names[column].empty() && !names[last].empty()) || names[column].rfind("Unnamed: ", 0) == 0;
}

std::vector<std::size_t> TableScan::value_columns(const TableOutline& table, const Wanted& wanted,
                                                  const std::string& path) const {
  // Columns that are empty all the way down, at either side, are a spreadsheet's margins.
  std::size_t begin = 0;
  std::size_t end = below_.size();
  const auto named = [&](std::size_t j) {
    return wanted.matrix && !table.line_above.empty() && !table.headers.empty() &&
           !table.headers[0][j].empty();
  };
  while (end > 0 && all(end - 1).empty && !named(end - 1)) --end;
  while (begin < end && ((all(begin).empty && !named(begin)) || is_index(table, begin))) ++begin;
  require(begin < end, path, " holds no numbers");

  const Traits first = all(begin);
  const auto width = static_cast<Index>(end - begin);
  const bool fractions =
      std::any_of(below_.begin(), below_.end(), [](const Traits& traits) { return traits.fractions; });
  const bool like_an_index = (fractions && rows_ > rows_of_an_index) || !table.line_above.empty() ||
                             floats_below(begin + 1) || (first.first == 0 && delimiter_ != whitespace);
  const bool after_index = begin > 0 && !all(begin - 1).empty;
  if (wanted.matrix && width > 1 && rows_ >= rows_of_an_index && first.counting && first.first <= 1 &&
      like_an_index && !after_index) {
    const Index needed = wanted.square ? wanted.rows().count(rows_) : -1;
    require(needed >= 0, path, " is ambiguous: column ", begin + 1, " counts ", first.first, ", ",
            first.first + 1, ", ", first.first + 2, " as an index does. Leave it out with ",
            wanted.setting("column"), " ", begin + 2, ":", end, ", or keep it with ",
            wanted.setting("column"), " ", begin + 1, ":", end);
    if (needed == width - 1) ++begin;
  }
  std::vector<std::size_t> columns;
  for (std::size_t j = begin; j < end; ++j) columns.push_back(j);
  return columns;
}

}  // namespace ivanov
