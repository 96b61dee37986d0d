# Chooses IVANOV_PYTHON, and asks it for its petsc4py, whose PETSc is then preferred to the system's.

if(SKBUILD)
  set(IVANOV_PYTHON ${Python_EXECUTABLE})
else()
  # Without an active environment, Debian's packages belong to the system's interpreter, which need not be first on the PATH.
  set(folders /usr/bin)
  foreach(environment CONDA_PREFIX VIRTUAL_ENV)
    if(NOT "$ENV{${environment}}" STREQUAL "")
      list(PREPEND folders $ENV{${environment}}/bin)
    endif()
  endforeach()
  find_program(IVANOV_PYTHON python3 HINTS ${folders} DOC "The interpreter for the Python package and the tests")
endif()

if(IVANOV_PYTHON)
  execute_process(COMMAND ${IVANOV_PYTHON} -B ${PROJECT_SOURCE_DIR}/src/python/locate.py
                  OUTPUT_VARIABLE places OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  list(POP_FRONT places python_prefix python_site petsc4py_version petsc4py_headers petsc4py_petsc)
endif()
if(petsc4py_petsc AND IVANOV_WITH_PYTHON)
  set(IVANOV_PETSC_FALLBACKS ${petsc4py_petsc})
  if(SKBUILD)
    set(IVANOV_PETSC_HINTS ${petsc4py_petsc}/lib/pkgconfig)
  endif()
elseif(SKBUILD)
  message(FATAL_ERROR "${IVANOV_PYTHON} cannot import petsc4py. If it is installed, give pip --no-build-isolation. "
                      "Otherwise install PETSc, SLEPc and petsc4py: `conda env update -f environment.yml` does so from "
                      "conda-forge, and on Debian they are libslepc-real-dev, python3-petsc4py and python3-petsc4py-real.")
endif()
