// How PETSc's objects and callbacks cross between C++ and Python.
#pragma once

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <functional>
#include <memory>
#include <stdexcept>
#include <type_traits>
#include <utility>

#include "ivanov/ivanov.hpp"

namespace ivanov::python {

namespace py = pybind11;

/// Loads petsc4py's C functions, and refuses a petsc4py that runs on another PETSc.
void load_petsc4py();

/// Null is None. `unwrap` is false for an object of another type.
template <class Handle>
py::handle wrap(Handle handle);
template <class Handle>
bool unwrap(py::handle object, Handle& handle);

/// Holds what may outlive the interpreter, as PETSc's objects do.
template <class Value>
std::shared_ptr<Value> while_python_lives(Value value) {
  return {new Value(std::move(value)), [](Value* held) {
            if (!Py_IsInitialized()) return;
            const py::gil_scoped_acquire lock;
            const py::error_scope pending;
            delete held;
          }};
}

/// A callback's exception, on its way through the library.
class Raised : public std::runtime_error {
 public:
  explicit Raised(const py::error_already_set& error);
  /// Raises it again in Python, and lets go of its frames.
  void restore() const;

 private:
  std::shared_ptr<py::object> exception_;
};

}  // namespace ivanov::python

namespace pybind11::detail {

template <class Handle>
struct type_caster<ivanov::Ref<Handle>> {
  PYBIND11_TYPE_CASTER(ivanov::Ref<Handle>, const_name("PETSc.Object"));

  bool load(handle object, bool) {
    Handle raw = nullptr;
    if (!ivanov::python::unwrap(object, raw)) return false;
    value = raw;
    return true;
  }
  static handle cast(const ivanov::Ref<Handle>& ref, return_value_policy, handle) {
    return ivanov::python::wrap(ref.get());
  }
};

/// None is the empty function.
template <class Result, class... Arguments>
struct type_caster<std::function<Result(Arguments...)>> {
  using Function = std::function<Result(Arguments...)>;
  PYBIND11_TYPE_CASTER(Function, const_name("Callable"));

  bool load(handle callable, bool) {
    if (callable.is_none()) return true;
    if (!PyCallable_Check(callable.ptr())) return false;
    value = [held = ivanov::python::while_python_lives(reinterpret_borrow<object>(callable))](
                Arguments... arguments) {
      try {
        return (*held)(shown(arguments)...).template cast<Result>();
      } catch (const error_already_set& error) {
        throw ivanov::python::Raised(error);
      }
    };
    return true;
  }

 private:
  template <class Argument>
  static object shown(const Argument& argument) {
    if constexpr (std::is_pointer_v<Argument>) {
      return pybind11::cast(ivanov::Ref<Argument>(argument));
    } else if constexpr (std::is_same_v<Argument, ivanov::PdePoint>) {
      return pybind11::make_tuple(argument.source, shown(argument.u), shown(argument.x));
    } else if constexpr (std::is_same_v<Argument, ivanov::StepPoint>) {
      return pybind11::make_tuple(argument.source, argument.step, argument.time, argument.length,
                                  argument.earlier_length, shown(argument.u), shown(argument.previous),
                                  shown(argument.earlier), shown(argument.x));
    } else {
      return pybind11::cast(argument);
    }
  }
};

}  // namespace pybind11::detail
