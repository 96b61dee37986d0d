# A relocatable tree with CMake and pkg-config files, and a Debian package of it.
include(CMakePackageConfigHelpers)
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/Ivanov)

# A PETSc outside the loader's folders is found by its own path; our library, relative to the program.
file(RELATIVE_PATH bin_to_lib ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
set_target_properties(ivanov PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
install(TARGETS ivanov EXPORT IvanovTargets)
install(DIRECTORY include/ivanov TYPE INCLUDE)
install(FILES README.md TYPE DOC)
install(DIRECTORY docs TYPE DOC)
if(IVANOV_PROGRAMS)
  set_target_properties(ivanov_program ${ivanov_examples} PROPERTIES INSTALL_RPATH "$ORIGIN/${bin_to_lib}" INSTALL_RPATH_USE_LINK_PATH ON)
  install(TARGETS ivanov_program ${ivanov_examples})
  install(PROGRAMS ${PROJECT_BINARY_DIR}/installed/ivanov-plot TYPE BIN)
  install(DIRECTORY src/plot/ivanov_plot DESTINATION ${CMAKE_INSTALL_DATADIR}/ivanov FILES_MATCHING PATTERN "*.py" PATTERN __pycache__ EXCLUDE)
endif()

install(EXPORT IvanovTargets NAMESPACE Ivanov:: DESTINATION ${package_folder})
configure_package_config_file(cmake/IvanovConfig.cmake.in IvanovConfig.cmake INSTALL_DESTINATION ${package_folder})
write_basic_package_version_file(IvanovConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/IvanovConfig.cmake ${PROJECT_BINARY_DIR}/IvanovConfigVersion.cmake cmake/IvanovPetsc.cmake
        DESTINATION ${package_folder})

# The flags name the very PETSc of the build. `Requires` would find whichever comes first.
file(RELATIVE_PATH pkgconfig_to_prefix ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_PREFIX})
list(TRANSFORM IVANOV_SLEPC_INCLUDE_DIRS PREPEND -I OUTPUT_VARIABLE petsc_cflags)
list(TRANSFORM IVANOV_PETSC_DEFINITIONS PREPEND -D OUTPUT_VARIABLE petsc_definitions)
list(APPEND petsc_cflags ${petsc_definitions})
list(JOIN petsc_cflags " " petsc_cflags)
# A cluster's PETSc is not on the loader's path.
list(TRANSFORM IVANOV_SLEPC_LIBRARY_DIRS PREPEND -Wl,-rpath, OUTPUT_VARIABLE petsc_libs)
list(APPEND petsc_libs ${IVANOV_SLEPC_LDFLAGS})
list(JOIN petsc_libs " " petsc_libs)
configure_file(cmake/ivanov.pc.in ivanov.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/ivanov.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

if(PROJECT_IS_TOP_LEVEL)
  string(REGEX MATCH "^[0-9]+\\.[0-9]+" series "${IVANOV_PETSC_VERSION}")
  string(REPLACE 32 "" width ${IVANOV_INDEX_BITS})
  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGE_NAME ivanov)
  set(CPACK_PACKAGE_CONTACT "The Ivanov maintainers")
  set(CPACK_STRIP_FILES ON)
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION science)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
  # The package holds headers and ivanov-plot too, whose needs no library's symbols reveal.
  set(CPACK_DEBIAN_PACKAGE_DEPENDS
      "libpetsc${width}-real${series}-dev, libslepc${width}-real${series}-dev, mpi-default-bin, pkg-config, python3, python3-numpy, python3-matplotlib")
  set(CPACK_DEBIAN_PACKAGE_RECOMMENDS python3-h5py)
  include(CPack)
endif()
