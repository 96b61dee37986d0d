// A table in a text file. Passes over the file find its dialects, its tables, and the chosen table's columns.
#include <algorithm>
#include <cmath>
#include <memory>
#include <numeric>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "io/table_choice.hpp"
#include "io/table_scan.hpp"
#include "io/variables.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

bool is_called_total(const std::string& record) {
  const std::string line = lower_case(record);
  const auto words = {"total", "sum", "mean", "average"};
  return std::any_of(words.begin(), words.end(),
                     [&](const char* word) { return line.find(word) != std::string::npos; });
}

class Table : public Source {
 public:
  Table(std::istream& stream, const std::string& path, const Wanted& wanted)
      : records_(stream, path, wanted), options_(wanted.options) {
    const TableChoice choice = choose_table(outline_tables(records_, wanted), wanted, path);
    table_ = choice.table;
    TableScan scan(table_);
    long second_line = 0;
    bool commas = false;
    bool ends_in_total = false;
    std::vector<bool> has_complex(table_.width);
    for_each_row([&](Index row, const Cells& cells, const std::string& record) {
      if (row == 1) second_line = records_.number();
      scan.see(cells, record);
      const bool may_be_complex = record.find_first_of("ij)") != std::string::npos;
      for (std::size_t j = 0; may_be_complex && j < std::min(cells.size(), table_.width); ++j)
        has_complex[j] = has_complex[j] || complex_parts(cells[j]);
      if (records_.number() == table_.last_line) ends_in_total = is_called_total(record);
      if (table_.delimiter != ',' || record.find('"') != std::string::npos)
        commas = commas || record.find(',') != std::string::npos;
    });
    if (scan.take_header(wanted, table_)) table_.first_line = second_line;
    scan.complete_short_header(table_);
    const bool picked = !wanted.options.column.empty();
    columns_ = picked ? find_columns(table_, wanted, path) : scan.value_columns(table_, wanted, path);
    complex = std::any_of(columns_.begin(), columns_.end(), [&](std::size_t j) { return has_complex[j]; });
    if (wanted.options.decimal == Decimal::comma) decimal_mark_ = ',';
    if (wanted.options.decimal == Decimal::detect && (commas || table_.delimiter == ';')) find_decimal_mark();

    // An empty cell of a lone column is a blank line, which only the size that is wanted tells from a gap.
    blanks_are_cells_ = options_.keep_missing && table_.width == 1 && table_.rows < wanted.size &&
                        table_.last_line - table_.first_line + 1 == wanted.size && wanted.rows().all();
    shape = {blanks_are_cells_ ? wanted.size : table_.rows, static_cast<Index>(columns_.size())};
    is_table = true;
    has_fill = table_.fill.has_value();
    named_columns =
        !table_.line_above.empty() && !table_.headers.empty() && !are_default_names(table_.headers[0]);
    if (!wanted.options.header) {
      may_start_with_header = !ends_in_total && table_.headers.empty();
      header_doubt = scan.header_doubt(table_);
      header_advice_ = text(". If that line is a header, give ", wanted.setting("header"), " true");
    }
    describe(scan, picked, choice.others);
  }

  void read(int /*part*/, int /*parts*/, const Sink& sink) override {
    Index rows = 0;
    for_each_row([&](Index row, const Cells& cells, const std::string&) {
      if (blanks_are_cells_) row = std::min<Index>(records_.number() - table_.first_line, shape.rows);
      for (; rows < row; ++rows) sink(rows, 0, NAN);
      if ((rows = row + 1) > shape.rows) records_.lines().fail("the file grew while it was read");
      if (needed_rows.place(row) < 0) return;
      for (std::size_t j = 0; j < columns_.size(); ++j)
        sink(row, static_cast<Index>(j), value(row, cells, columns_[j]));
    });
    if (rows < shape.rows) records_.lines().fail("the file shrank while it was read");
  }

 private:
  template <class Visit>
  void for_each_row(Visit visit) {
    Cells cells;
    Index row = 0;
    const auto each = [&](const std::string& record) {
      if (split_row(record, table_.delimiter, table_.width, cells)) visit(row++, cells, record);
    };
    records_.for_each(each, table_.first_line, table_.last_line);
  }

  Value value(Index row, const Cells& cells, std::size_t column) const {
    const std::string_view cell = column < cells.size() ? cells[column] : "";
    const auto part = [&](std::string_view word) {
      const double number = require_number(word, decimal_mark_, column + 1, records_.lines(), options_);
      return number == table_.fill ? NAN : number;
    };
    try {
      const auto parts = complex ? complex_parts(cell) : std::nullopt;
      return parts ? Value(part(parts->first), part(parts->second)) : part(cell);
    } catch (const InputError& error) {
      throw InputError(error.what() + (row == 0 ? header_advice_ : ""));
    }
  }

  void find_decimal_mark() {
    DecimalMark mark;
    for_each_row([&](Index, const Cells& cells, const std::string&) {
      for (const std::size_t j : columns_) {
        const std::string_view cell = j < cells.size() ? cells[j] : "";
        const auto [first, second] = complex_parts(cell).value_or(std::pair(cell, cell));
        mark.see(first, records_.number());
        if (complex) mark.see(second, records_.number());
      }
    });
    decimal_mark_ = mark.decide(table_.delimiter, records_.lines().path());
  }

  std::string shown(const std::vector<std::size_t>& columns) const {
    std::vector<std::string> names;
    for (const std::size_t j : columns) {
      const bool named = !table_.headers.empty() && !table_.headers[0][j].empty();
      names.push_back(named ? text(j + 1, " '", table_.headers[0][j].substr(0, 40), "'") : text(j + 1));
    }
    if (names.size() > 3 && columns.back() - columns[0] + 1 == names.size())
      return text("columns ", names[0], " to ", listed({names.back()}));
    return (names.size() == 1 ? "column " : "columns ") + listed(names);
  }

  void describe(const TableScan& scan, bool picked, const std::vector<std::string>& other_tables) {
    std::vector<std::size_t> others;
    for (std::size_t j = 0; j < table_.width; ++j) {
      if (!scan.empty(j) && !std::binary_search(columns_.begin(), columns_.end(), j)) others.push_back(j);
    }
    taken.push_back(lines_of(table_));
    if (!others.empty() || named_columns) taken.push_back(shown(columns_));
    if (decimal_mark_ == ',') taken.emplace_back("decimal commas");
    if (!others.empty()) left_out.push_back(shown(others) + (picked ? "" : ", as names of the rows"));
    if (!other_tables.empty()) left_out.push_back(listed(other_tables, 3));
  }

  Records records_;
  ReadOptions options_;
  TableOutline table_;
  bool blanks_are_cells_ = false;
  std::vector<std::size_t> columns_;
  char decimal_mark_ = '.';
  std::string header_advice_;
};

}  // namespace

std::unique_ptr<Source> open_table(std::istream& stream, const std::string& path, const Wanted& wanted) {
  return std::make_unique<Table>(stream, path, wanted);
}

}  // namespace ivanov
