# What the library needs, and its users do not.
find_package(nlohmann_json 3.9 REQUIRED)
find_package(Iconv REQUIRED)

# A process must load only one HDF5, so prefer the one that was installed with PETSc.
find_path(IVANOV_HDF5_INCLUDE hdf5.h PATHS "${IVANOV_PETSC_PREFIX}/include" NO_DEFAULT_PATH)
if(IVANOV_HDF5_INCLUDE AND NOT HDF5_ROOT)
  set(HDF5_ROOT "${IVANOV_PETSC_PREFIX}")
endif()
set(HDF5_PREFER_PARALLEL ON)
find_package(HDF5 1.10.5 REQUIRED COMPONENTS C)
