#include "io/selection.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <memory>
#include <string>
#include <utility>

#include "io/extent.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"

namespace ivanov {

Selection::Selection(std::unique_ptr<Source> source, std::string path, const Wanted& wanted)
    : source_(std::move(source)),
      path_(std::move(path)),
      rows_(wanted.rows()),
      vector_(!wanted.matrix),
      keeps_missing_(wanted.options.keep_missing),
      keeps_infinite_(wanted.options.keep_infinite) {
  reading_.pairs = source_->complex || wanted.options.pairs;
  require(!source_->complex || wanted.options.pairs || wanted.takes_complex, path_,
          source_->variable.empty() ? "" : ":", source_->variable,
          " is complex, where real numbers are needed");
  pick(wanted);
  if (vector_) flatten(wanted);
  require(vector_ || picked_.size() == 2, path_, " is ", shown(picked_), ", where a matrix is needed");
  reading_.variable = source_->variable;
  reading_.is_table = source_->is_table;
  reading_.may_start_with_header = source_->may_start_with_header;
  reading_.header_doubt = source_->header_doubt;
  reading_.description = describe(wanted.matrix);
}

void Selection::pick(const Wanted& wanted) {
  Source& source = *source_;
  const std::string& column = wanted.options.column;
  const bool picks_columns = !column.empty() && !source.is_table;
  picked_ = source.extent.empty() ? Extent{source.shape.rows, source.shape.columns} : source.extent;
  const bool keeps_shape = vector_ && rows_.all() && column.empty();
  if ((!source.extent.empty() && !keeps_shape) ||
      (vector_ && !picks_columns && squeezed(picked_).size() < 2)) {
    picked_ = squeezed(picked_);
    picked_.resize(std::max<std::size_t>(picked_.size(), 2), 1);
  }
  width_ = picked_.size() == 2 ? picked_[1] : static_cast<Index>(count_of(picked_)) / picked_[0];

  rows_.require_within(picked_[0], "row", path_);
  if (!rows_.all()) source.taken.push_back(text("rows ", wanted.options.rows, " of ", picked_[0]));
  if (width_ == source.shape.columns) source.needed_rows = rows_;
  picked_[0] = rows_.count(picked_[0]);
  if (picks_columns) {
    require(picked_.size() == 2, path_, " is ", shown(picked_), ", so it has no columns to pick");
    require(Ranges::spelled_by(column), path_, " has no column named '", column,
            "': its columns have only numbers");
    columns_ = {column, wanted.setting("column")};
    columns_.require_within(width_, "column", path_);
    source.taken.push_back(text("column ", column, " of ", width_));
    picked_[1] = columns_.count(width_);
  }
  reading_.shape = {picked_[0], columns_.count(width_), source.shape.entries};
}

void Selection::flatten(const Wanted& wanted) {
  const Order stated = wanted.options.order;
  const std::size_t dimensions = squeezed(picked_).size();
  // Two dimensions may as well be a table, of which one column is meant.
  const bool fills = count_of(picked_) == static_cast<double>(wanted.size) && !source_->named_columns;
  require(dimensions != 2 || picked_.size() > 2 || fills || stated != Order::detect, path_, " has ",
          picked_[0], " rows and ", picked_[1], " columns, where ",
          wanted.size < 0 ? "a vector is" : text(wanted.size, " values are"),
          " needed: pick a column by its number or name with ", wanted.setting("column"),
          ", or take all entries with ", wanted.setting("order"), " rows");
  require(dimensions < 2 || count_of(picked_) < static_cast<double>(std::numeric_limits<Index>::max()) / 2,
          path_, " is ", shown(picked_), ", which is too much for a vector");
  if (dimensions > 1)
    reading_.layout = {{picked_.begin(), picked_.end()}, stated == Order::detect ? source_->order : stated};
  reading_.shape.rows *= std::exchange(reading_.shape.columns, 1);
}

std::string Selection::describe(bool matrix) const {
  const Index size = reading_.shape.rows;
  std::string line = matrix ? shown(picked_) : text(size, size == 1 ? " value" : " values");
  if (source_->complex) line += ", complex";
  if (matrix && reading_.shape.entries >= 0) line += ", sparse";
  if (!reading_.layout.sizes.empty()) {
    line += text(" from ", shown(picked_), ", ", reading_.layout.order == Order::rows ? "last" : "first",
                 " index fastest");
  }
  if (!source_->taken.empty()) line += "; " + join(source_->taken, ", ");
  if (!source_->left_out.empty()) line += "; left out " + join(source_->left_out, "; ");
  return line;
}

void Selection::read(int part, int parts, const Sink& sink) {
  const Index stored_width = source_->shape.columns;
  const Index picked_width = columns_.count(width_);
  const bool by_columns = reading_.layout.order == Order::columns;
  source_->read(part, parts, [&](Index stored_row, Index stored_column, Value value) {
    Index row = stored_row;
    Index column = stored_column;
    if (width_ != stored_width) {
      const Index index = row * stored_width + column;
      row = index / width_;
      column = index % width_;
    }
    if ((row = rows_.place(row)) < 0 || (column = columns_.place(column)) < 0) return;
    const double worse = std::isfinite(value.imag()) ? value.real() : value.imag();
    require(std::isfinite(worse) || (std::isnan(worse) ? keeps_missing_ : keeps_infinite_), path_,
            ": the entry in row ", stored_row + 1, ", column ", stored_column + 1,
            source_->has_fill
                ? " is missing: it is the file's fill value, outside its valid range, or not finite"
                : " is not finite (NaN or Inf)");
    if (vector_) {
      const Index index = row * picked_width + std::exchange(column, 0);
      row = by_columns ? place_by_columns(picked_, index) : index;
    }
    if (!reading_.pairs) return sink(row, column, value);
    sink(2 * row, column, value.real());
    sink(2 * row + 1, column, value.imag());
  });
}

}  // namespace ivanov
