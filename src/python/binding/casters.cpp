// petsc4py's C functions are static, so this is the one file that calls them.
#include "python/binding/casters.hpp"

#include <petsc4py/petsc4py.h>

#include <stdexcept>
#include <string>
#include <utility>

#include "petsc/complex.hpp"
#include "petsc/errors.hpp"

namespace ivanov::python {
namespace {

template <class Handle>
struct Kind {
  PyTypeObject* type;
  PyObject* (*make)(Handle);
  Handle (*get)(PyObject*);
};

Kind<Vec> kind_of(Vec) { return {&PyPetscVec_Type, PyPetscVec_New, PyPetscVec_Get}; }
Kind<Mat> kind_of(Mat) { return {&PyPetscMat_Type, PyPetscMat_New, PyPetscMat_Get}; }
Kind<KSP> kind_of(KSP) { return {&PyPetscKSP_Type, PyPetscKSP_New, PyPetscKSP_Get}; }
Kind<TS> kind_of(TS) { return {&PyPetscTS_Type, PyPetscTS_New, PyPetscTS_Get}; }
Kind<DM> kind_of(DM) { return {&PyPetscDM_Type, PyPetscDM_New, PyPetscDM_Get}; }

}  // namespace

void load_petsc4py() {
  if (import_petsc4py() < 0) throw py::error_already_set();
  const py::object petsc = py::module_::import("petsc4py.PETSc");
  if (PetscInitializeCalled) return;
  throw py::import_error(
      text("ivanov was built for PETSc ", PETSC_VERSION_MAJOR, ".", PETSC_VERSION_MINOR,
           complex_build ? " with complex" : " with real",
           " scalars, and petsc4py runs on another: ", petsc.attr("__file__").cast<std::string>()));
}

template <class Handle>
py::handle wrap(Handle handle) {
  return handle ? kind_of(handle).make(handle) : py::none().release();
}

template <class Handle>
bool unwrap(py::handle object, Handle& handle) {
  if (object.is_none()) return true;
  if (!PyObject_TypeCheck(object.ptr(), kind_of(handle).type)) return false;
  handle = kind_of(handle).get(object.ptr());
  require(handle, "a ", Py_TYPE(object.ptr())->tp_name, " was destroyed, or never created");
  return true;
}

template py::handle wrap(Vec);
template py::handle wrap(Mat);
template py::handle wrap(KSP);
template py::handle wrap(DM);
template bool unwrap(py::handle, Vec&);
template bool unwrap(py::handle, Mat&);
template bool unwrap(py::handle, KSP&);
template bool unwrap(py::handle, DM&);
template bool unwrap(py::handle, TS&);

Raised::Raised(const py::error_already_set& error)
    : std::runtime_error(std::string(py::repr(error.value()))),
      exception_(while_python_lives(error.value())) {
  if (error.trace()) PyException_SetTraceback(error.value().ptr(), error.trace().ptr());
}

void Raised::restore() const {
  const py::object raised = std::exchange(*exception_, py::object());
  if (!raised) return PyErr_SetString(PyExc_RuntimeError, what());
  PyErr_SetObject(py::type::handle_of(raised).ptr(), raised.ptr());
}

}  // namespace ivanov::python
