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

# Each of these reads some formats. A build without one names it when such a file comes.
# Their pkg-config files are not used, as matio's would add an HDF5 of its own to the link.
function(ivanov_format_library name header library formats)
  string(TOUPPER ${name} upper)
  option(IVANOV_WITH_${upper} "Read ${formats}, if ${name} is found" ON)
  if(IVANOV_WITH_${upper})
    find_path(IVANOV_${upper}_INCLUDE ${header})
    find_library(IVANOV_${upper}_LIBRARY ${library})
  endif()
  if(IVANOV_WITH_${upper} AND IVANOV_${upper}_INCLUDE AND IVANOV_${upper}_LIBRARY)
    set(ivanov_format_definitions ${ivanov_format_definitions} IVANOV_HAS_${upper} PARENT_SCOPE)
    set(ivanov_format_includes ${ivanov_format_includes} ${IVANOV_${upper}_INCLUDE} PARENT_SCOPE)
    set(ivanov_format_libraries ${ivanov_format_libraries} ${IVANOV_${upper}_LIBRARY} PARENT_SCOPE)
  else()
    message(STATUS "Ivanov is built without ${name}, and will not read ${formats}")
  endif()
endfunction()
ivanov_format_library(zlib zlib.h z "gzip and compressed MAT-files")
ivanov_format_library(libzip zip.h zip ".npz files")
ivanov_format_library(matio matio.h matio "MAT-files before version 7.3")
