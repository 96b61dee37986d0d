# What pip installs of the compiled code. pyproject.toml lists the Python files.

# The paths relative to the installed files come first, so that a wheel serves any environment with the same packages.
function(ivanov_wheel_rpath target folder)
  set(paths ${ivanov_origin})
  foreach(libraries ${IVANOV_PETSC_LIBDIR} ${IVANOV_SLEPC_LIBDIR})
    cmake_path(IS_PREFIX python_prefix ${libraries} NORMALIZE inside)
    if(inside)
      file(RELATIVE_PATH relative ${python_prefix}/${folder} ${libraries})
      list(APPEND paths ${ivanov_origin}/${relative})
    endif()
  endforeach()
  list(APPEND paths ${IVANOV_PETSC_LIBDIR} ${IVANOV_SLEPC_LIBDIR})
  list(REMOVE_DUPLICATES paths)
  set_target_properties(${target} PROPERTIES INSTALL_RPATH "${paths}" INSTALL_RPATH_USE_LINK_PATH ON INSTALL_REMOVE_ENVIRONMENT_RPATH ON)
endfunction()

ivanov_wheel_rpath(ivanov ${python_site}/ivanov)
ivanov_wheel_rpath(ivanov_python ${python_site}/ivanov)
ivanov_wheel_rpath(ivanov_program bin)
install(TARGETS ivanov ivanov_python DESTINATION ivanov)
install(TARGETS ivanov_program DESTINATION ${SKBUILD_SCRIPTS_DIR})
