// Picking a table of a text file, and its columns.
#pragma once

#include <string>
#include <vector>

#include "io/outline.hpp"

namespace ivanov {

struct TableChoice {
  TableOutline table;
  std::vector<std::string> others;  ///< The lines of the other tables.
};

/// The table that is named by its number, or else the only one that fits. Otherwise lists them.
TableChoice choose_table(const std::vector<TableOutline>& tables, const Wanted& wanted,
                         const std::string& path);

/// The columns that `wanted` names, by numbers from 1 or by a name in one of the headers.
std::vector<std::size_t> find_columns(const TableOutline& table, const Wanted& wanted,
                                      const std::string& path);

/// As "lines 2 to 5".
std::string lines_of(const TableOutline& table);

}  // namespace ivanov
