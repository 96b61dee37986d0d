#include "cli/frame.hpp"

#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "petsc/database.hpp"
#include "petsc/errors.hpp"
#include "record/report.hpp"
#include "trs/eigensolver.hpp"

namespace ivanov {
namespace {

/// The solver itself first meets these after some products.
void check_eigensolver_options(const std::string& prefix) {
  if (!is_set("-" + prefix + "ivanov_eps_type")) return;
  Eigensolver(make_vector(PETSC_COMM_SELF, 1), {}).read_options(prefix);
}

}  // namespace

void Frame::start(int argc, char** argv, const char* help) {
  program_.command_line_ = std::make_shared<CommandLine>(argc, argv, help ? help : "");
}

void Frame::check(bool complete, std::vector<std::string> known) {
  if (!program_.command_line_) start(0, nullptr, "");
  known.emplace_back("-ball");
  known.insert(known.end(), std::begin(vector_outputs), std::end(vector_outputs));
  collectively(PETSC_COMM_WORLD, [&] { program_.command_line_->refuse_bad_words(known, complete); });
  program_.solver.set_from_options();
  collectively(PETSC_COMM_WORLD, [&] {
    program_.command_line_->refuse_slips(known, complete);
    check_eigensolver_options(program_.solver.prefix);
  });
  check_outputs();
}

void Frame::check_outputs() {
  MPI_Comm comm = PETSC_COMM_WORLD;
  const Options& options = program_.solver.options;
  const std::string start = "-" + program_.solver.prefix + "ivanov_";
  std::vector<NamedPath> outputs;
  for (const char* option : vector_outputs) outputs.push_back({option, program_.text(option)});
  for (const Program::Output& output : program_.outputs_) outputs.push_back({output.option, output.path});
  outputs.push_back({start + "summary", options.summary});
  // A checkpoint alone may replace the one that the run resumes.
  const NamedPath resume = {start + "resume", options.resume};
  require_distinct(comm, outputs, {resume});
  outputs.push_back({start + "checkpoint", options.checkpoint});
  std::vector<NamedPath> exempt = outputs;
  exempt.push_back(resume);
  require_distinct(comm, outputs, program_.command_line_->inputs(exempt));

  for (std::size_t i = 0; i < outputs.size(); ++i) {
    if (!outputs[i].path.empty())
      (i < std::size(vector_outputs) ? check_output : check_writable)(comm, outputs[i].path);
  }
  if (!resume.path.empty()) on_root(comm, [&] { open_input(resume.path); });
}

void Frame::add(const std::string& path, std::function<void()> write) {
  writes_.push_back({"", path, std::move(write)});
}

void Frame::write() {
  writes_.insert(writes_.end(), program_.outputs_.begin(), program_.outputs_.end());
  std::vector<DeferredError> errors(writes_.size());
  std::vector<std::string> written;
  for (std::size_t i = 0; i < writes_.size(); ++i) {
    errors[i].guard([&] { collectively(PETSC_COMM_WORLD, writes_[i].write); });
    if (!errors[i].held()) written.push_back(writes_[i].path);
  }
  if (!written.empty()) print(PETSC_COMM_WORLD, "  written  " + join(written, ", ") + "\n");
  for (DeferredError& error : errors) error.rethrow();
}

}  // namespace ivanov
