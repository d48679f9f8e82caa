# rosidl_generate_interfaces for this project, also where ROS comes from wheels.

function(drop_include_folders target pattern)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    list(FILTER folders EXCLUDE REGEX ${pattern})
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
  endif()
endfunction()

macro(generate_interfaces)
  # The ROS wheels name include folders of the machine that built them, which CMake refuses.
  get_directory_property(imported_targets IMPORTED_TARGETS)
  list(FILTER imported_targets INCLUDE REGEX "__rosidl_generator_py$")
  foreach(target ${imported_targets})
    drop_include_folders(${target} "^/opt/python/")
  endforeach()

  rosidl_generate_interfaces(${PROJECT_NAME} ${ARGN})

  # CMake will not export an include folder inside the source tree, where .venv keeps NumPy's.
  if(TARGET ${PROJECT_NAME}__rosidl_generator_py)
    drop_include_folders(${PROJECT_NAME}__rosidl_generator_py "/numpy/")
  endif()
endmacro()
