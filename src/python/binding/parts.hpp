// The parts of the module `ivanov._core`. It is private: the package's Python files are the interface.
#pragma once

#include "python/binding/casters.hpp"
#include "record/report.hpp"

namespace ivanov::python {

using Vector = Ref<Vec>;
using Matrix = Ref<Mat>;

void bind_problems(py::module_& module);
void bind_runs(py::module_& module);

/// While it lives, what PETSc prints goes to `sys.stdout` and `sys.stderr`, where a notebook sees it,
/// and messages name Python's keywords.
class PrintInPython {
 public:
  PrintInPython();
  PrintInPython(const PrintInPython&) = delete;
  PrintInPython& operator=(const PrintInPython&) = delete;
  ~PrintInPython() { PetscVFPrintf = before_; }

 private:
  decltype(PetscVFPrintf) before_;
  Phrasing phrasing_;
};

}  // namespace ivanov::python
