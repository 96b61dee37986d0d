find_package(GTest REQUIRED)
find_package(LAPACK REQUIRED)
if(NOT IVANOV_PYTHON)
  message(FATAL_ERROR "The tests need python3")
endif()
option(IVANOV_FUZZ "Link the parsers' fuzz target, which needs Clang" OFF)

file(GLOB unit_sources CONFIGURE_DEPENDS */*_test.cpp support/*.cpp)
add_executable(unit_tests ${unit_sources})
target_include_directories(unit_tests PRIVATE . ${PROJECT_SOURCE_DIR}/examples)
target_link_libraries(unit_tests PRIVATE ivanov_objects GTest::gtest LAPACK::LAPACK)
target_compile_definitions(unit_tests PRIVATE FIXTURES="${CMAKE_CURRENT_SOURCE_DIR}/fixtures")
target_compile_options(unit_tests PRIVATE -O0)

if(IVANOV_PRECOMPILE)
  target_precompile_headers(unit_tests PRIVATE support/support.hpp)
endif()

set(hosts guest poisson_forward dense_copy late_options)
foreach(name ${hosts})
  add_executable(${name} host/${name}.cpp)
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/examples)
  target_link_libraries(${name} PRIVATE Ivanov::ivanov)
endforeach()

add_library(other_processor MODULE host/other_processor.cpp)
target_link_libraries(other_processor PRIVATE ${CMAKE_DL_LIBS})
set_target_properties(other_processor PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)

if(IVANOV_FUZZ)
  add_executable(fuzz_parsers fuzz/parsers.cpp fuzz/containers.cpp)
  target_link_options(fuzz_parsers PRIVATE -fsanitize=fuzzer)
else()
  add_library(fuzz_parsers OBJECT EXCLUDE_FROM_ALL fuzz/parsers.cpp fuzz/containers.cpp)
endif()
target_include_directories(fuzz_parsers SYSTEM PRIVATE ${HDF5_C_INCLUDE_DIRS} ${ivanov_format_includes})
target_link_libraries(fuzz_parsers PRIVATE ivanov_objects)
add_subdirectory(benchmarks)
add_custom_target(tests DEPENDS programs unit_tests other_processor ${hosts})

# MPI ranks that outnumber the cores must yield to each other, also across tests that run at once.
# Open MPI 5 has the settings of its launcher under PRTE.
set(environment OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1
                OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
                OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none
                OMPI_MCA_mpi_yield_when_idle=1 IVANOV_BUILD=${PROJECT_BINARY_DIR} PYTHONDONTWRITEBYTECODE=1)
# Most tests are short runs on one machine. Looking for a network, and starting a daemon, would be most of their time.
list(APPEND environment OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader OMPI_MCA_ess_singleton_isolated=1)
list(APPEND environment PYTHONPATH=${PROJECT_BINARY_DIR}/python)
execute_process(COMMAND id -u OUTPUT_VARIABLE user OUTPUT_STRIP_TRAILING_WHITESPACE)
if(user STREQUAL 0)
  list(APPEND environment OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1)
endif()

# These build the project again, on all cores.
set(building test_sanitizers test_packaging test_pip)
# Only `./dev test full` runs these.
set(slow ${building} test_tao_tutorials test_meshes test_surveys unit_on_3 python_package_on_2 python_package_on_3
         python_fenicsx_on_2 python_fenicsx_on_3)

function(ivanov_test name seconds)
  set(pinned ${IVANOV_PYTHON} ${CMAKE_CURRENT_SOURCE_DIR}/on_one_core.py)
  if(name IN_LIST building)
    set(pinned "")
  endif()
  add_test(NAME ${name} COMMAND ${pinned} ${ARGN} WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
  set_tests_properties(${name} PROPERTIES TIMEOUT ${seconds} ENVIRONMENT "${environment}" SKIP_REGULAR_EXPRESSION "(^|\n)[0-9]+ skipped in")
  if(name IN_LIST building)
    set_tests_properties(${name} PROPERTIES RUN_SERIAL ON)
  endif()
  if(name IN_LIST slow)
    set_tests_properties(${name} PROPERTIES LABELS slow)
  endif()
endfunction()

foreach(ranks 3 2 1)
  ivanov_test(unit_on_${ranks} 1500 mpirun -n ${ranks} $<TARGET_FILE:unit_tests> --gtest_brief=1 -malloc_dump -objects_dump)
  set_tests_properties(unit_on_${ranks} PROPERTIES WORKING_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}
                       FAIL_REGULAR_EXPRESSION "never freed|[0-9]+ bytes [A-Za-z_]+\\(\\)")
endforeach()

file(GLOB program_tests CONFIGURE_DEPENDS programs/test_*.py)
foreach(file ${program_tests})
  get_filename_component(name ${file} NAME_WE)
  ivanov_test(${name} 2400 ${IVANOV_PYTHON} -m pytest -q ${file})
endforeach()
if(TARGET ivanov_python)
  foreach(ranks 1 2 3)
    foreach(part package fenicsx)
      ivanov_test(python_${part}_on_${ranks} 1500 mpirun -n ${ranks} ${IVANOV_PYTHON} -m pytest -qx tests/python/${part})
    endforeach()
    # FEniCSx's cache of compiled forms makes a second writer time out.
    set_tests_properties(python_fenicsx_on_${ranks} test_python PROPERTIES RESOURCE_LOCK forms)
  endforeach()
endif()
