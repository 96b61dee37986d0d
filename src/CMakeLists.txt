file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
list(FILTER sources EXCLUDE REGEX "cli/main.cpp$")

# The tests link these objects, as the shared library hides all but the interface.
add_library(ivanov_objects OBJECT ${sources})
set_target_properties(ivanov_objects PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
target_compile_features(ivanov_objects PUBLIC cxx_std_17)
target_compile_definitions(ivanov_objects PRIVATE IVANOV_VERSION="${PROJECT_VERSION}")
target_include_directories(ivanov_objects PUBLIC ${PROJECT_SOURCE_DIR}/include ${CMAKE_CURRENT_SOURCE_DIR})
target_include_directories(ivanov_objects SYSTEM PRIVATE ${HDF5_C_INCLUDE_DIRS})
list(GET HDF5_C_LIBRARIES 0 hdf5_library)  # The others are what HDF5 itself links.
set(private_libraries ${hdf5_library} Iconv::Iconv)
target_link_libraries(ivanov_objects PUBLIC Ivanov::petsc ${private_libraries} PRIVATE nlohmann_json::nlohmann_json)
ivanov_warnings(ivanov_objects)

add_library(ivanov SHARED $<TARGET_OBJECTS:ivanov_objects>)
add_library(Ivanov::ivanov ALIAS ivanov)
set_target_properties(ivanov PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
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
  target_link_libraries(ivanov_program PRIVATE ivanov)
  ivanov_warnings(ivanov_program)
  configure_file(plot/ivanov_plot.py ${PROJECT_BINARY_DIR}/bin/ivanov-plot COPYONLY)
endif()
