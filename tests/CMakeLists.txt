find_package(GTest REQUIRED)
find_package(LAPACK REQUIRED)
find_package(MPI REQUIRED COMPONENTS C)
# Debian's Python packages belong to the system's interpreter.
find_program(IVANOV_PYTHON python3 HINTS /usr/bin REQUIRED)

file(GLOB unit_sources CONFIGURE_DEPENDS */*_test.cpp support/*.cpp)
add_executable(unit_tests ${unit_sources})
target_include_directories(unit_tests PRIVATE . ${PROJECT_SOURCE_DIR}/examples)
target_link_libraries(unit_tests PRIVATE ivanov_objects GTest::gtest LAPACK::LAPACK)
target_compile_options(unit_tests PRIVATE -O1)
add_subdirectory(benchmarks)
