cmake_minimum_required(VERSION 3.16)
project(superpoint_ros)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)
find_package(service_msgs QUIET)  # now, so that its include folders are mended too; Humble has none
include(cmake/generate_interfaces.cmake)

generate_interfaces(
  msg/Features.msg
  msg/LoopClosure.msg
  msg/Matches.msg
  msg/TrackingState.msg
  srv/SaveMap.srv
  srv/SetPose.srv
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs
)

# Not ament_python_install_package: rosidl already has a target of this package's name.
install(DIRECTORY superpoint_core superpoint_ros
  DESTINATION ${PYTHON_INSTALL_DIR}
  PATTERN __pycache__ EXCLUDE
  # What an editable pip install generated in the checkout.
  PATTERN msg EXCLUDE
  PATTERN srv EXCLUDE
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
