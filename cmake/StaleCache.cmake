# CMake's cache keeps what was found. For another interpreter or PETSc, that is looked for again.
function(ivanov_forget_stale_findings)
  set(chosen "${IVANOV_PYTHON}|${PETSC_DIR}|${PETSC_ARCH}|${SLEPC_DIR}")
  if(DEFINED IVANOV_CHOSEN AND NOT IVANOV_CHOSEN STREQUAL chosen)
    set(packages "python|pybind11|mpi|hdf5|iconv|lapack|blas|gtest|nlohmann_json|pkg_?config|pkgcfg")
    get_cmake_property(names CACHE_VARIABLES)
    foreach(name ${names})
      string(TOLOWER ${name} lower)
      get_property(help CACHE ${name} PROPERTY HELPSTRING)
      if(lower MATCHES "^_*(${packages})|^ivanov_(petsc_|slepc_|python_)|^ivanov_.*_(include|library)$"
         AND NOT help MATCHES "specified on the command line")
        unset(${name} CACHE)
      endif()
    endforeach()
  endif()
  set(IVANOV_CHOSEN "${chosen}" CACHE INTERNAL "")
endfunction()

ivanov_forget_stale_findings()
