// Which cells of a table are its values, and which are margins, an index, row names or a header of numbers.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "io/outline.hpp"

namespace ivanov {

/// What a pass over a table's rows shows.
class TableScan {
 public:
  explicit TableScan(const TableOutline& table);
  void see(const Cells& cells, std::string_view record);

  /// Makes the first row the table's header, if it surely is one. The scan is then of the other rows.
  bool take_header(const Wanted& wanted, TableOutline& table);
  /// R writes no name above the names of the rows.
  void complete_short_header(TableOutline& table) const;
  /// The columns that hold values. Throws if the first may or may not be an index.
  std::vector<std::size_t> value_columns(const TableOutline& table, const Wanted& wanted,
                                         const std::string& path) const;
  HeaderDoubt header_doubt(const TableOutline& table) const;
  bool empty(std::size_t column) const { return all(column).empty; }

 private:
  /// Each holds for all the cells of a column.
  struct Traits {
    bool empty = true;
    bool filled = true;
    bool quoted = true;
    bool labels = true;
    bool never_whole = true;  ///< None is digits alone, as none is among the floats that pandas writes.
    bool counting = true;     ///< Digits alone, each one more than the last.
    Index first = -1;
    Index last = -1;
    bool fractions = false;  ///< Whether any cell has a decimal mark.
  };
  static void see(Traits& traits, std::string_view cell, bool quoted);
  Traits all(std::size_t column) const;
  /// The number from which the first row counts, from this column on.
  std::optional<Index> first_row_counts(std::size_t first_column) const;
  bool floats_below(std::size_t first_column) const;
  bool is_index(const TableOutline& table, std::size_t column) const;

  char delimiter_;
  Index rows_ = 0;
  std::vector<std::string> first_row_;
  std::vector<bool> first_quoted_;
  std::vector<Traits> below_;
  bool header_taken_ = false;
};

/// Whether the names are those that pandas or R give to a plain matrix's columns.
bool are_default_names(const std::vector<std::string>& names);

}  // namespace ivanov
