#include "cli/inputs.hpp"

#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "io/cells.hpp"
#include "io/extent.hpp"
#include "io/files.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"
#include "record/report.hpp"

namespace ivanov {
namespace {

constexpr const char* suffixes[] = {"_column", "_columns", "_rows", "_lines", "_header", "_order"};

std::optional<std::string> find_column(const std::string& option) {
  try {
    return find_text(option);
  } catch (const InputError& error) {
    throw InputError(text(error.what(),
                          ". A name that starts with a minus reads as an option, so write it as in ", option,
                          " name=-dT"));
  }
}

/// What to do about a table with one row too many.
std::string advice_on_spare_row(const std::string& option, const Reading& reading) {
  const std::string last =
      text("its last row is no datum, such as a total, give ", option, "_rows 1:", reading.shape.rows - 1);
  return reading.may_start_with_header
             ? text("If its first row is a header, give ", option, "_header true. If ", last)
             : "If " + last;
}

ReadOptions read_options(const std::string& option, ReadOptions options) {
  options.column =
      find_column(option + "_column").value_or(find_column(option + "_columns").value_or(options.column));
  options.rows = find_text(option + "_rows").value_or(options.rows);
  options.lines = find_text(option + "_lines").value_or(options.lines);
  if (const auto header = find_flag(option + "_header")) options.header = header;
  if (const auto order = find_choice(option + "_order", {"detect", "rows", "columns"}))
    options.order = static_cast<Order>(*order);
  if (const auto mark = find_choice("-decimal", {"detect", "point", "comma"}))
    options.decimal = static_cast<Decimal>(*mark);
  return options;
}

Extent sizes_of(const ArrayLayout& layout) { return squeezed({layout.sizes.begin(), layout.sizes.end()}); }

}  // namespace

std::vector<std::string> Inputs::options_of(const std::vector<std::string>& options) {
  std::vector<std::string> all = options;
  for (const std::string& option : options) {
    for (const char* suffix : suffixes) all.push_back(option + suffix);
  }
  return all;
}

void Inputs::require_files(const std::vector<std::string>& needed, const std::vector<std::string>& optional) {
  for (const std::string& option : needed) path(option);
  for (const auto* options : {&needed, &optional}) {
    for (const std::string& option : *options) {
      const std::string word = find_text(option).value_or("");
      if (word.empty() || (options == &optional && (to_number(word) || parse_infinity(word)))) continue;
      require(lower_case(word) != "nan" && !parse_infinity(word), option, " ", word,
              ": must be a finite number or a file");
      const ReadOptions how = read_options(option, {});
      // Making them refuses a list that is badly written.
      [[maybe_unused]] const Ranges lists[] = {{how.rows, option + "_rows"}, {how.lines, option + "_lines"}};
      on_root(PETSC_COMM_WORLD, [&] { open_input(split_name(word).first); });
    }
  }
}

Wanted Inputs::wanted(const std::string& option, const ReadOptions& defaults) {
  Wanted wanted{read_options(option, defaults)};
  wanted.option = option;
  const ReadOptions& options = wanted.options;
  for (const auto& [value, suffix] :
       {std::pair(options.column, "_column"), {options.rows, "_rows"}, {options.lines, "_lines"}}) {
    if (!value.empty()) labels_[option.substr(1) + suffix] = value;
  }
  if (!data_variable_.empty() && path(option) == data_file_ && wanted.options.column.empty())
    wanted.spoken_for = data_variable_;
  return wanted;
}

void Inputs::report(const std::string& option, const Reading& reading, const std::string& more) {
  print(PETSC_COMM_WORLD, text("read ", shown(option), ": ", reading.description, more, "\n"));
}

Ref<Mat> Inputs::system_matrix(const std::string& option, const ReadOptions& gaps) {
  Wanted asked = wanted(option, gaps);
  asked.matrix = asked.takes_complex = true;
  Input input(PETSC_COMM_WORLD, path(option), asked);
  Ref<Mat> matrix = to_matrix(input);
  matrix_option_ = option;
  report(option, matrix_ = input.reading());
  return matrix;
}

Ref<Mat> Inputs::matrix(const std::string& option, const ReadOptions& defaults) {
  Wanted asked = wanted(option, defaults);
  asked.matrix = true;
  Input input(PETSC_COMM_WORLD, path(option), asked);
  if (input.reading().header_doubt == HeaderDoubt::likely) throw doubtful_header(path(option), asked);
  Ref<Mat> matrix = to_matrix(input);
  report(option, input.reading());
  return matrix;
}

Ref<Vec> Inputs::vector(const std::string& option, const ReadOptions& defaults) {
  Input input(PETSC_COMM_WORLD, path(option), wanted(option, defaults));
  Ref<Vec> vector = to_vector(input);
  report(option, input.reading());
  return vector;
}

void Inputs::require_size(const std::string& option, const Reading& reading, const Side& side) {
  const Index excess = reading.shape.rows - size(side.like);
  const bool matrix_has_more = excess == -1 && matrix_.is_table && matrix_.shape.rows == size(side.like) &&
                               !is_set(matrix_option_ + "_rows");
  const std::string advice =
      excess == 1 && reading.is_table && !is_set(option + "_rows") ? advice_on_spare_row(option, reading)
      : matrix_has_more
          ? "The matrix may have a row too many. " + advice_on_spare_row(matrix_option_, matrix_)
      : excess > 0 ? text(option, "_rows picks rows")
                   : "It was read as " + reading.description;
  require(excess == 0, shown(option), " has ", reading.shape.rows, " entries, but ", side.origin, ". ",
          advice);
}

Ref<Vec> Inputs::vector(const std::string& option, Wanted asked, Side& side, Reading& reading) {
  asked.size = size(side.like);
  side.read = true;
  std::optional<Input> input(std::in_place, PETSC_COMM_WORLD, path(option), asked);
  require_size(option, input->reading(), side);
  const ArrayLayout layout = input->reading().layout;
  if (!layout.sizes.empty() && side.layout.sizes.empty()) {
    side.layout = layout;
    side.layout_origin = shown(option);
  } else if (!layout.sizes.empty() && asked.options.order == Order::detect) {
    // Arrays of one shape agree entry by entry, whichever program wrote them.
    const bool same = sizes_of(layout) == sizes_of(side.layout);
    const bool mirrored =
        layout.order != side.layout.order && sizes_of(layout) == reversed(sizes_of(side.layout));
    require(same || mirrored, shown(option), " is ", ivanov::shown(sizes_of(layout)), ", but ",
            side.layout_origin, " is ", ivanov::shown(sizes_of(side.layout)),
            ". If that is meant, say how its entries go with ", option, "_order rows or columns");
    asked.options.order = side.layout.order;
    if (same && layout.order != side.layout.order) input.emplace(PETSC_COMM_WORLD, path(option), asked);
  }
  Ref<Vec> vector = to_vector(*input);
  report(option, reading = input->reading());
  return vector;
}

Ref<Vec> Inputs::vector(const std::string& option, Side& side) {
  Reading reading;
  return vector(option, wanted(option), side, reading);
}

Ref<Vec> Inputs::data(const std::string& option, Side& side, const ReadOptions& gaps) {
  Reading reading;
  Wanted asked = wanted(option, gaps);
  asked.takes_complex = true;
  Ref<Vec> values = vector(option, asked, side, reading);
  // The sizes agree with both first rows and without them.
  require(
      matrix_.header_doubt == HeaderDoubt::none || reading.header_doubt == HeaderDoubt::none,
      path(matrix_option_), " and ", path(option),
      " are ambiguous: their first rows count up as a header of numbers does, such as pandas writes. Give ",
      matrix_option_, "_header true ", option, "_header true if they are headers, or false");
  data_file_ = path(option).substr(0, path(option).rfind(":/"));
  data_variable_ = reading.variable;
  return values;
}

Ref<Vec> Inputs::vector_or_number(const std::string& option, Side& side, const ReadOptions& gaps,
                                  const std::string& fallback) {
  const bool has_column = is_set(option + "_column");
  const std::string word = find_text(option).value_or("");
  if (word.empty() && (fallback.empty() || !has_column)) return nullptr;
  labels_[option.substr(1)] = word.empty() ? path(fallback) : word;
  const auto infinite = parse_infinity(word);
  require(!infinite || gaps.keep_infinite, option, " ", word, ": must be a finite number or a file");
  const auto number = infinite ? infinite : to_number(word);
  if (!number) {
    Reading reading;
    const bool shares_file = !fallback.empty() && path(option) == path(fallback);
    ReadOptions defaults = shares_file ? read_options(fallback, gaps) : gaps;
    defaults.column.clear();
    return vector(option, wanted(option, defaults), side, reading);
  }
  require(!has_column, option, "_column needs a file, but ", option, " is the number ", word);
  Ref<Vec> constant = duplicate(side.like);
  check(VecSet(constant, *number));
  return constant;
}

Ref<Mat> Inputs::symmetric_matrix(const std::string& option, const std::string& name, const Side* side) {
  Wanted asked = wanted(option);
  asked.matrix = asked.square = true;
  asked.size = side ? size(side->like) : -1;
  Input input(PETSC_COMM_WORLD, path(option), asked);
  const Shape shape = input.reading().shape;
  const std::string is = text(shown(option), " is ", shape.rows, " x ", shape.columns);
  const bool headed =
      shape.rows == shape.columns + 1 && input.reading().is_table && !is_set(option + "_rows");
  require(shape.rows == shape.columns, is, ", so it is not square",
          headed ? ". " + advice_on_spare_row(option, input.reading()) : "");
  require(!side || shape.rows == asked.size, is, ", but ", side ? side->origin : "");
  Ref<Mat> matrix = to_matrix(input);
  report(option, input.reading(),
         remove_rounding_asymmetry(matrix) ? "; made symmetric, as it was to rounding" : "");
  require_symmetric(matrix, name);
  return matrix;
}

std::vector<Ref<Vec>> Inputs::columns(const std::string& option, const Side& side, const std::string& each,
                                      bool takes_complex) {
  Wanted asked = wanted(option);
  asked.matrix = true;
  asked.takes_complex = takes_complex;
  Input input(PETSC_COMM_WORLD, path(option), asked);
  const Shape shape = input.reading().shape;
  const bool pairs = input.reading().pairs;
  const bool is_row = !pairs && shape.rows == 1 && shape.columns == size(side.like);
  require(shape.rows == size(side.like) || is_row, shown(option), " is ", shape.rows, " x ", shape.columns,
          ", but ", side.origin, ": it needs a row for each, and a column for each ", each);
  const Ref<Mat> matrix = to_matrix(input);
  report(option, input.reading());
  std::vector<Ref<Vec>> found;
  for (PetscInt j = 0; j < (is_row ? 1 : shape.columns); ++j) {
    const Ref<Vec> unit = is_row ? range_vector(matrix) : domain_vector(matrix);
    check(VecZeroEntries(unit));
    add_to_entry(unit, j, 1);
    check((is_row ? MatMultTranspose : MatMult)(
        matrix, unit, found.emplace_back(pairs ? range_vector(matrix) : duplicate(side.like))));
  }
  return found;
}

const std::string& Inputs::path(const std::string& option) {
  std::string& path = labels_[option.substr(1)];
  path = find_text(option).value_or(path);
  require(!path.empty(), "the option ", option, " FILE is missing; see -help");
  return path;
}

std::string Inputs::shown(const std::string& option) { return text(option, " ", path(option)); }

}  // namespace ivanov
