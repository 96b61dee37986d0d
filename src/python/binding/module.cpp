// The module, its exceptions, and its printing.
#include <exception>
#include <functional>
#include <string>
#include <utility>

#include "petsc/errors.hpp"
#include "petsc/vectors.hpp"
#include "python/binding/parts.hpp"

namespace ivanov::python {
namespace {

const auto print_in_c = PetscVFPrintf;

PetscErrorCode print_in_python(FILE* file, const char* format, va_list arguments) {
  if (file != stdout && file != stderr) return print_in_c(file, format, arguments);
  std::string words;
  std::size_t length = 1;
  for (std::size_t room = 1024; length > words.size(); room = 2 * length) {
    words.resize(room);
    va_list copy;
    va_copy(copy, arguments);
    const PetscErrorCode code = PetscVSNPrintf(words.data(), room, format, &length, copy);
    va_end(copy);
    if (code) return code;
  }
  const py::error_scope pending;
  try {
    const py::object stream = py::module_::import("sys").attr(file == stdout ? "stdout" : "stderr");
    py::print(py::reinterpret_steal<py::object>(PyUnicode_DecodeFSDefault(words.c_str())),
              py::arg("end") = "", py::arg("file") = stream, py::arg("flush") = true);
  } catch (py::error_already_set& error) {
    // Only one rank prints, so a failure here must not end its run.
    error.discard_as_unraisable("printing for ivanov");
  }
  return PetscErrorCode(0);
}

std::string in_python_terms(const std::string& message) {
  const py::object theirs = py::reinterpret_steal<py::object>(
      PyUnicode_DecodeUTF8(message.data(), static_cast<py::ssize_t>(message.size()), "replace"));
  return py::module_::import("ivanov._messages").attr("in_python_terms")(theirs).cast<std::string>();
}

void translate(
    std::exception_ptr thrown) {  // NOLINT(performance-unnecessary-value-param): pybind11's signature
  // A Mat or a PC that is written in Python has left its own exception.
  if (PyErr_Occurred()) return;
  const auto raise = [](const char* type, const Error& error) {
    PyErr_SetString(py::module_::import("ivanov._errors").attr(type).ptr(),
                    in_python_terms(error.what()).c_str());
  };
  try {
    std::rethrow_exception(std::move(thrown));
  } catch (const Raised& raised) {
    raised.restore();
  } catch (const InputError& error) {
    raise("InputError", error);
  } catch (const Error& error) {
    raise("Error", error);
  }
}

}  // namespace

PrintInPython::PrintInPython()
    : before_(std::exchange(PetscVFPrintf, print_in_python)), phrasing_(in_python_terms) {}

}  // namespace ivanov::python

PYBIND11_MODULE(_core, module) {
  using namespace ivanov::python;
  load_petsc4py();
  py::register_local_exception_translator(translate);
  module.attr("version") = IVANOV_VERSION;
  module.def("anywhere", [](const Vector& like, const std::function<bool()>& work) {
    return ivanov::agree_on_flags(ivanov::comm_of(like.get()), [&] { return work() ? 1U : 0U; }) != 0;
  });
  bind_problems(module);
  bind_runs(module);
}
