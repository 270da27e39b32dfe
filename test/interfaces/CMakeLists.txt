# One message package, named by -DPACKAGE. See build.sh.
cmake_minimum_required(VERSION 3.20)
project(${PACKAGE} C CXX)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(service_msgs REQUIRED)
# The wheels name include folders of the machine that built them.
foreach(wheel builtin_interfaces std_msgs geometry_msgs service_msgs)
  set_target_properties(${wheel}::${wheel}__rosidl_generator_py PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
endforeach()
file(GLOB messages RELATIVE ${PROJECT_SOURCE_DIR} msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES geometry_msgs std_msgs)
ament_package()
