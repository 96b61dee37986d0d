file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
list(FILTER sources EXCLUDE REGEX "(cli/main|python/binding/[^/]*)\\.cpp$")

# The tests link these objects, as the shared library hides all but the interface.
add_library(ivanov_objects OBJECT ${sources})
set_target_properties(ivanov_objects PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
target_compile_features(ivanov_objects PUBLIC cxx_std_17)
target_compile_definitions(ivanov_objects PRIVATE IVANOV_VERSION="${PROJECT_VERSION}")
target_include_directories(ivanov_objects PUBLIC ${PROJECT_SOURCE_DIR}/include ${CMAKE_CURRENT_SOURCE_DIR})
target_include_directories(ivanov_objects SYSTEM PRIVATE ${HDF5_C_INCLUDE_DIRS})
list(GET HDF5_C_LIBRARIES 0 hdf5_library)  # The others are what HDF5 itself links.
# Blocks of long vectors call BLAS, which must be the one that PETSc has.
set(lapack "")
if(EXISTS ${IVANOV_PETSC_LIBDIR}/petsc/conf/petscvariables)
  file(STRINGS ${IVANOV_PETSC_LIBDIR}/petsc/conf/petscvariables lapack REGEX "^BLASLAPACK_LIB *=")
endif()
string(REGEX REPLACE "^[^=]*=" "" lapack "${lapack}")
separate_arguments(lapack UNIX_COMMAND "${lapack}")
set(private_libraries ${hdf5_library} Iconv::Iconv ${ivanov_format_libraries} ${lapack})
target_compile_definitions(ivanov_objects PRIVATE ${ivanov_format_definitions})
target_include_directories(ivanov_objects SYSTEM PRIVATE ${ivanov_format_includes})
target_link_libraries(ivanov_objects PUBLIC Ivanov::petsc Eigen3::Eigen ${private_libraries} PRIVATE nlohmann_json::nlohmann_json)
# Eigen would otherwise ask the processor for its cache, and round its products by the answer.
target_compile_definitions(ivanov_objects PUBLIC EIGEN_NO_CPUID EIGEN_DEFAULT_DENSE_INDEX_TYPE=std::int64_t)
ivanov_warnings(ivanov_objects)
if(IVANOV_PRECOMPILE)
  target_precompile_headers(ivanov_objects PRIVATE <petscdmda.h> <petscksp.h> <Eigen/Core> <algorithm> <cmath> <functional> <map> <memory>
                            <optional> <sstream> <vector>)
endif()

add_library(ivanov SHARED $<TARGET_OBJECTS:ivanov_objects>)
add_library(Ivanov::ivanov ALIAS ivanov)
if(NOT SKBUILD)  # A wheel holds no symbolic links.
  set_target_properties(ivanov PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
endif()
target_compile_features(ivanov INTERFACE cxx_std_17)
target_include_directories(ivanov INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(ivanov PUBLIC Ivanov::petsc PRIVATE ${private_libraries})
if(CMAKE_SYSTEM_NAME STREQUAL Linux)
  # PetscFinalize closes what -dll_append opened, while SLEPc and HDF5 still have clean-ups to run.
  target_link_options(ivanov PRIVATE LINKER:-z,nodelete)
endif()

if(IVANOV_PROGRAMS)
  add_executable(ivanov_program cli/main.cpp)
  set_target_properties(ivanov_program PROPERTIES OUTPUT_NAME ivanov)
  target_include_directories(ivanov_program PRIVATE ${CMAKE_CURRENT_SOURCE_DIR})
  # pip may put programs anywhere relative to packages, so its program holds the library's objects itself.
  set(program_library ivanov)
  if(SKBUILD)
    set(program_library ivanov_objects)
  endif()
  target_link_libraries(ivanov_program PRIVATE ${program_library})
  ivanov_warnings(ivanov_program)
  # ivanov-plot finds its package by a relative path, in the build as in an installed tree.
  file(RELATIVE_PATH bin_to_plot ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_DATADIR}/ivanov)
  configure_file(plot/launcher.py ${PROJECT_BINARY_DIR}/installed/ivanov-plot @ONLY)
  file(RELATIVE_PATH bin_to_plot ${PROJECT_BINARY_DIR}/bin ${PROJECT_BINARY_DIR}/share/ivanov)
  configure_file(plot/launcher.py ${PROJECT_BINARY_DIR}/bin/ivanov-plot @ONLY)
  file(GLOB plot_sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/plot plot/ivanov_plot/*.py)
  foreach(source ${plot_sources})
    configure_file(plot/${source} ${PROJECT_BINARY_DIR}/share/ivanov/${source} COPYONLY)
  endforeach()
endif()
