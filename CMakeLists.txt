cmake_minimum_required(VERSION 3.16)
project(superpoint_ros)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(std_msgs REQUIRED)

# The ROS wheels name include folders of the machine that built them, which CMake refuses.
get_directory_property(imported_targets IMPORTED_TARGETS)
list(FILTER imported_targets INCLUDE REGEX "__rosidl_generator_py$")
foreach(target ${imported_targets})
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    list(FILTER folders EXCLUDE REGEX "^/opt/python/")
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
  endif()
endforeach()

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Features.msg
  msg/Matches.msg
  DEPENDENCIES builtin_interfaces std_msgs
)

# CMake will not export an include folder inside the source tree, where .venv keeps NumPy's.
set(bindings ${PROJECT_NAME}__rosidl_generator_py)
if(TARGET ${bindings})
  get_target_property(folders ${bindings} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    list(FILTER folders EXCLUDE REGEX "/numpy/")
    set_target_properties(${bindings} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
  endif()
endif()

# Not ament_python_install_package: rosidl already has a target of this package's name.
install(DIRECTORY superpoint_core superpoint_ros
  DESTINATION ${PYTHON_INSTALL_DIR}
  PATTERN __pycache__ EXCLUDE
  # What an editable pip install generated in the checkout.
  PATTERN msg EXCLUDE
  PATTERN *.so EXCLUDE
)

option(BUILD_NATIVE "Compile the native libraries; pip does that itself" ON)
if(BUILD_NATIVE)
  find_package(Python3 REQUIRED COMPONENTS Interpreter)
  add_custom_target(native ALL
    ${CMAKE_COMMAND} -E env CXX=${CMAKE_CXX_COMPILER} ${Python3_EXECUTABLE}
    ${PROJECT_SOURCE_DIR}/superpoint_core/native/build.py ${PROJECT_BINARY_DIR}/native
  )
  install(DIRECTORY ${PROJECT_BINARY_DIR}/native DESTINATION ${PYTHON_INSTALL_DIR}/superpoint_core)
endif()

install(DIRECTORY launch config DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY include/ DESTINATION include/${PROJECT_NAME})
install(PROGRAMS scripts/frontend scripts/backend scripts/play DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/superpoint DESTINATION bin)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
