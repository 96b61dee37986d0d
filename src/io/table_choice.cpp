#include "io/table_choice.hpp"

#include <algorithm>
#include <optional>
#include <string>
#include <vector>

#include "io/variables.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

using Tables = std::vector<TableOutline>;

std::optional<std::string> after(const std::string& prefix, const std::string& word) {
  return word.rfind(prefix, 0) == 0 ? std::optional(word.substr(prefix.size())) : std::nullopt;
}

/// The columns of that name in the nearest header that has it, by its exact spelling or else in any case.
std::vector<std::size_t> named(const TableOutline& table, const std::string& name) {
  for (const bool exact : {true, false}) {
    for (const auto& names : table.headers) {
      std::vector<std::size_t> found;
      for (std::size_t j = 0; j < names.size(); ++j) {
        if (exact ? names[j] == name : lower_case(names[j]) == lower_case(name)) found.push_back(j);
      }
      if (!found.empty()) return found;
    }
  }
  return {};
}

bool picks_by_name(const std::string& column) {
  return !column.empty() && !Ranges::spelled_by(column) && !after("number=", column);
}

/// Parts that may be one table, as one.
Tables joined(const Tables& parts) {
  Tables tables;
  for (const TableOutline& part : parts) {
    if (!part.continues || tables.empty()) {
      tables.push_back(part);
      continue;
    }
    TableOutline& table = tables.back();
    table.last_line = part.last_line;
    table.rows += part.rows;
    table.named_rows = table.named_rows && part.named_rows;
    if (table.fault.empty()) table.fault = part.fault;
  }
  return tables;
}

/// The tables that look most like data: an instrument's settings and lone numbers are tables too.
std::vector<std::size_t> weightiest(const Tables& tables) {
  std::vector<int> weights;
  for (const TableOutline& table : tables) {
    const bool several = table.rows > 1;
    const bool modest = table.named_rows ? several && !table.headers.empty() : table.width > 1;
    weights.push_back(several && !table.named_rows ? 2 : modest ? 1 : 0);
  }
  // A row that only a remark parts from a table like it may belong to that table.
  for (std::size_t i = 1; i < tables.size(); ++i) {
    const TableOutline& before = tables[i - 1];
    const TableOutline& table = tables[i];
    if (table.width == before.width && table.line_above.empty() + table.headers.empty() > 0 &&
        !table.counted && table.named_rows == before.named_rows)
      weights[i] = weights[i - 1] = std::max(weights[i], weights[i - 1]);
  }
  const int most = *std::max_element(weights.begin(), weights.end());
  std::vector<std::size_t> found;
  for (std::size_t i = 0; i < tables.size(); ++i) {
    if (weights[i] == most) found.push_back(i);
  }
  return found;
}

bool has_column(const TableOutline& table, const Wanted& wanted) {
  try {
    return wanted.options.column.empty() || !find_columns(table, wanted, "").empty();
  } catch (const InputError&) {
    return !named(table, wanted.options.column).empty();
  }
}

bool has_size(const TableOutline& table, const Wanted& wanted) {
  const Index rows = wanted.rows().count(table.rows);
  const auto width = static_cast<Index>(table.width);
  if (wanted.size < 0) return true;
  return rows == wanted.size ||
         (!wanted.matrix && wanted.options.column.empty() && rows * width == wanted.size);
}

struct Candidates {
  std::vector<std::size_t> with_column;
  std::vector<std::size_t> fitting;
};

Candidates candidates(const Tables& tables, const Wanted& wanted) {
  Candidates found;
  const auto gather = [&](std::size_t i) {
    if (!has_column(tables[i], wanted)) return;
    found.with_column.push_back(i);
    if (has_size(tables[i], wanted)) found.fitting.push_back(i);
  };
  for (const std::size_t i : weightiest(tables)) gather(i);
  if (!found.with_column.empty() || !picks_by_name(wanted.options.column)) return found;
  for (std::size_t i = 0; i < tables.size(); ++i) gather(i);
  return found;
}

TableChoice choice(const Tables& tables, std::size_t chosen) {
  TableChoice result{tables[chosen]};
  require(result.table.fault.empty(), result.table.fault);
  for (std::size_t i = 0; i < tables.size(); ++i) {
    if (i != chosen && (tables[i].rows > 1 || !tables[i].named_rows))
      result.others.push_back(lines_of(tables[i]));
  }
  return result;
}

std::string menu(const Tables& tables, const std::vector<std::size_t>& shown) {
  std::vector<std::string> items;
  for (const std::size_t i : shown) {
    const TableOutline& table = tables[i];
    require(table.fault.empty(), table.fault);
    items.push_back(text("/", items.size() + 1, " (", lines_of(table), ", ", table.rows, " x ", table.width,
                         table.headers.empty() ? "" : ": " + listed(table.headers[0]), ")"));
  }
  return listed(items, 10);
}

}  // namespace

std::string lines_of(const TableOutline& table) {
  return table.rows == 1 ? text("line ", table.first_line)
                         : text("lines ", table.first_line, " to ", table.last_line);
}

TableChoice choose_table(const Tables& parts, const Wanted& wanted, const std::string& path) {
  require(!parts.empty(), path, " holds no numbers");
  const std::vector<std::size_t> numbered = weightiest(parts);
  if (!wanted.variable.empty()) {
    const Index number = parse_count(after("/", wanted.variable).value_or(wanted.variable)).value_or(0);
    if (number >= 1 && number <= static_cast<Index>(numbered.size()))
      return choice(parts, numbered[number - 1]);
    throw InputError(
        text(path, " is text, and has no table ", wanted.variable, ": it holds ", menu(parts, numbered)));
  }
  const Tables tables = joined(parts);
  const Candidates whole = candidates(tables, wanted);
  if (whole.fitting.size() == 1) return choice(tables, whole.fitting[0]);
  const Candidates apart = candidates(parts, wanted);
  if (apart.fitting.size() == 1) return choice(parts, apart.fitting[0]);
  // None fits. If it is plain which was meant, its own error says more than a list.
  if (whole.with_column.size() == 1) return choice(tables, whole.with_column[0]);
  if (apart.with_column.size() == 1) return choice(parts, apart.with_column[0]);
  if (const auto main = weightiest(tables); main.size() == 1) return choice(tables, main[0]);
  throw InputError(text(
      path, apart.with_column.empty() ? " has no column '" + wanted.options.column + "'" : " is ambiguous",
      ": it holds the tables ", menu(parts, numbered), "; name one, as in ", path,
      ":/1, or give the lines with ", wanted.setting("lines")));
}

std::vector<std::size_t> find_columns(const TableOutline& table, const Wanted& wanted,
                                      const std::string& path) {
  const std::string& column = wanted.options.column;
  const std::string setting = wanted.setting("column");
  const auto width = static_cast<Index>(table.width);
  std::vector<std::size_t> by_name = named(table, column);
  if (by_name.empty()) by_name = named(table, after("name=", column).value_or(column));
  const Index number = parse_count(column).value_or(0);
  const bool in_range = number >= 1 && number <= width;
  if (picks_by_name(column) || (!by_name.empty() && !in_range)) {
    require(by_name.size() <= 1, path, " has ", by_name.size(), " columns named '", column,
            "': pick one by its number");
    if (!by_name.empty()) return by_name;
    throw InputError(text(path, " has no column named '", column, "': ",
                          table.headers.empty()
                              ? text("no header line has exactly one name for each of its ", width,
                                     " columns, so pick it by its number, as in ", setting, " ", width)
                              : "its columns are " + listed(table.headers[0], 40)));
  }
  // A title may be as wide as the table, so only the header itself can cast doubt on a number.
  const bool twofold = in_range && !by_name.empty() && !table.line_above.empty() &&
                       table.headers[0][by_name[0]] == column && static_cast<Index>(by_name[0]) != number - 1;
  require(!twofold, path, " is ambiguous: ", column,
          " is the number of one column and the name of another; give ", setting, " number=", column,
          " or name=", column);
  require(column != "0", path, " has no column 0: its columns are 1 to ", width);
  const Ranges ranges(after("number=", column).value_or(column), setting);
  ranges.require_within(width, "column", path);
  std::vector<std::size_t> columns;
  for (Index j = 0; j < width; ++j) {
    if (ranges.place(j) >= 0) columns.push_back(j);
  }
  return columns;
}

}  // namespace ivanov
