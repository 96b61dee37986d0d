#include "cli/inputs.hpp"

#include "cli/checks.hpp"
#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "petsc/inner_product.hpp"
#include "petsc/vectors.hpp"
#include "record/report.hpp"

namespace ivanov {

void check_options(Program& program) {
  program.solver.set_from_options();
  refuse_unknown_solver_options();
  if (is_set("-output")) check_output(PETSC_COMM_WORLD, program.text("-output"));
  if (!program.solver.options.summary.empty())
    check_writable(PETSC_COMM_WORLD, program.solver.options.summary);
}

Files::Files(Program& program) : program_(program), labels_(program.solver.labels) {
  options_.decimal = static_cast<Decimal>(find_choice("-decimal", {"detect", "point", "comma"}).value_or(0));
}

Ref<Mat> Files::matrix(const std::string& name) {
  Ref<Mat> matrix = read_matrix(PETSC_COMM_WORLD, path(name), options_);
  PetscInt rows = 0;
  PetscInt columns = 0;
  check(MatGetSize(matrix, &rows, &columns));
  print(PETSC_COMM_WORLD, text("read ", shown(name), ": ", rows, " x ", columns, "\n"));
  return matrix;
}

Ref<Vec> Files::vector(const std::string& name, Vec like, const std::string& owner) {
  ReadOptions options = options_;
  options.column = program_.text("-" + name + "_column");
  if (!options.column.empty()) labels_[name + "_column"] = options.column;
  Ref<Vec> vector = read_vector(PETSC_COMM_WORLD, path(name), options);
  require(size(vector) == size(like), shown(name), " has ", size(vector), " entries, but ", owner);
  print(PETSC_COMM_WORLD, text("read ", shown(name), ": ", size(vector), " values\n"));
  return vector;
}

Ref<Vec> Files::vector_or_number(const std::string& name, Vec like, const std::string& owner) {
  const std::string word = program_.text("-" + name, labels_.count(name) ? labels_[name] : "");
  if (word.empty()) return nullptr;
  require(lower_case(word) != "nan" && lower_case(word) != "inf", "-", name, " ", word,
          ": must be a finite number or a file");
  const auto number = to_number(word);
  if (!number) return vector(name, like, owner);
  require(!is_set("-" + name + "_column"), "-", name, "_column needs a file, but -", name, " is the number ",
          word);
  labels_[name] = word;
  Ref<Vec> constant = duplicate(like);
  check(VecSet(constant, *number));
  return constant;
}

Metric Files::metric(Vec x, const std::string& owner) {
  if (!is_set("-metric")) return {};
  Metric metric{matrix("metric"), nullptr};
  require_shape(metric.matrix, shown("metric"), x, owner, x, owner);
  try {
    InnerProduct(metric, x, "").probe();
  } catch (const InputError& error) {
    throw InputError(text(path("metric"), ": ", error.what()));
  }
  return metric;
}

const std::string& Files::path(const std::string& name) {
  std::string& path = labels_[name];
  path = program_.text("-" + name, path);
  require(!path.empty(), "the option -", name, " FILE is missing; see ivanov -help");
  return path;
}

std::string Files::shown(const std::string& name) { return text("-", name, " ", path(name)); }

}  // namespace ivanov
