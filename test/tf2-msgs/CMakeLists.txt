# tf2_msgs has no wheel. An editable install builds this into build/, where only the tests look.
cmake_minimum_required(VERSION 3.16)
project(tf2_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
include(../../cmake/generate_interfaces.cmake)

set(CMAKE_INSTALL_RPATH ${CMAKE_INSTALL_PREFIX}/lib)
generate_interfaces(msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
