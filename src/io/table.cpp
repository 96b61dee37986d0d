// Text tables. One pass finds the shape and the decimal mark, and a second gives the entries.
#include "io/dialect.hpp"
#include "io/source.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"

namespace ivanov {
namespace {

std::size_t filled_width(const Cells& cells) {
  std::size_t width = cells.size();
  while (width > 0 && cells[width - 1].empty()) --width;
  return width;
}

class Table : public Source {
 public:
  Table(std::istream& stream, const std::string& path, const ReadOptions& options)
      : lines_(stream, path), dialect_(detect_dialect(lines_, options.decimal)) {
    std::size_t width = 0;
    std::size_t filled = 0;
    DecimalMark mark;
    for_each_row([&](const Cells& cells) {
      if (shape.rows++ == 0) {
        width = cells.size();
        filled = filled_width(cells);
        if (!options.column.empty()) select(options.column, width);
      }
      if (cells.size() != width && filled_width(cells) != filled) {
        lines_.fail("it has ", cells.size(), " cells, but line ", dialect_.first_line, " has ", width,
                    " (start a title or a note with #)");
      }
      // Columns that are empty all the way down, at either side, are a spreadsheet's margins.
      for (std::size_t j = selected_.value_or(0); j < cells.size() && j <= selected_.value_or(j); ++j) {
        if (cells[j].empty()) continue;
        mark.see(cells[j], lines_.number());
        begin_ = std::min(begin_, j);
        end_ = std::max(end_, j + 1);
      }
    });
    require(end_ > 0, path, " holds no numbers");
    decimal_mark_ = mark.decide(dialect_.delimiter, options.decimal, path);
    shape.columns = static_cast<Index>(end_ - begin_);
  }

  void read(int /*part*/, int /*parts*/, const Sink& sink) override {
    Index row = 0;
    for_each_row([&](const Cells& cells) {
      if (row == shape.rows) lines_.fail("the file grew while it was read");
      for (std::size_t j = begin_; j < end_; ++j) {
        sink(row, static_cast<Index>(j - begin_),
             require_number(j < cells.size() ? cells[j] : "", decimal_mark_, j + 1, lines_));
      }
      ++row;
    });
    if (row < shape.rows) lines_.fail("the file shrank while it was read");
  }

 private:
  void select(const std::string& column, std::size_t width) {
    auto& headers = dialect_.headers;
    headers.erase(std::remove_if(headers.begin(), headers.end(),
                                 [&](const auto& names) { return names.size() != width; }),
                  headers.end());
    begin_ = find_column(column, static_cast<Index>(width), headers, lines_.path());
    end_ = begin_ + 1;
    selected_ = begin_;
  }

  template <class Visit>
  void for_each_row(Visit visit) {
    std::string line;
    Cells cells;
    for (lines_.rewind(); lines_.next(line);) {
      const std::string_view row = content_of(line);
      if (lines_.number() < dialect_.first_line || row.empty()) continue;
      split(row, dialect_.delimiter, cells);
      visit(cells);
    }
  }

  Lines lines_;
  Dialect dialect_;
  std::optional<std::size_t> selected_;
  std::size_t begin_ = std::string::npos;
  std::size_t end_ = 0;
  char decimal_mark_ = '.';
};

}  // namespace

std::unique_ptr<Source> open_table(std::istream& stream, const std::string& path,
                                   const ReadOptions& options) {
  return std::make_unique<Table>(stream, path, options);
}

Index find_column(const std::string& column, Index columns,
                  const std::vector<std::vector<std::string>>& headers, const std::string& path) {
  if (std::all_of(column.begin(), column.end(), is_digit)) {
    const double number = to_number(column).value_or(0);
    require(number >= 1 && number <= static_cast<double>(columns), path, " has no column ", column,
            ": its columns are 1 to ", columns);
    return static_cast<Index>(number) - 1;
  }
  for (const bool exact : {true, false}) {
    const auto matches = [&](const std::string& name) {
      return exact ? name == column : lower_case(name) == lower_case(column);
    };
    for (const auto& names : headers) {
      const auto count = std::count_if(names.begin(), names.end(), matches);
      require(count <= 1, path, " has ", count, " columns named '", column, "': pick one by its number");
      if (count == 1) return std::find_if(names.begin(), names.end(), matches) - names.begin();
    }
  }
  throw InputError(text(path, " has no column named '", column, "': ",
                        headers.empty() ? "no header line has a name for each column"
                                        : "its columns are " + join(headers.front(), ", ")));
}

}  // namespace ivanov
