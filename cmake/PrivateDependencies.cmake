# What the library needs, and its users do not.

# A process must load only one HDF5 and one zlib, so what was installed with PETSc comes first.
list(APPEND CMAKE_PREFIX_PATH ${IVANOV_PETSC_PREFIX})
if(EXISTS ${IVANOV_PETSC_PREFIX}/include/hdf5.h AND NOT HDF5_ROOT)
  set(HDF5_ROOT ${IVANOV_PETSC_PREFIX})
endif()
# The system's libraries were not built for a conda environment's, so there they do not fill a gap.
set(ivanov_format_places "")
if(EXISTS ${IVANOV_PETSC_PREFIX}/conda-meta)
  set(ivanov_format_places NO_SYSTEM_ENVIRONMENT_PATH NO_CMAKE_SYSTEM_PATH)
endif()

find_package(nlohmann_json 3.9 REQUIRED)
find_package(Eigen3 REQUIRED NO_MODULE)
if(Eigen3_VERSION VERSION_LESS 3.4)
  message(FATAL_ERROR "Ivanov needs Eigen 3.4 or later, and found ${Eigen3_VERSION}")
endif()
find_package(Iconv REQUIRED)
set(HDF5_PREFER_PARALLEL ON)
find_package(HDF5 1.10.5 REQUIRED COMPONENTS C)

# Each of these reads some formats. A build without one names it when such a file comes.
# Their pkg-config files are not used, as matio's would add an HDF5 of its own to the link.
function(ivanov_format_library name header library formats)
  string(TOUPPER ${name} upper)
  option(IVANOV_WITH_${upper} "Read ${formats}, if ${name} is found" ON)
  if(IVANOV_WITH_${upper})
    find_path(IVANOV_${upper}_INCLUDE ${header} ${ivanov_format_places})
    find_library(IVANOV_${upper}_LIBRARY ${library} ${ivanov_format_places})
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
