# Builds one folder of declarations, copied to msg/, as the package -DPACKAGE. They stand in for message packages that
# are not installed. Their fields are upstream's, so they talk to the real drivers.
cmake_minimum_required(VERSION 3.16)
project(${PACKAGE})

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

configure_file(package.xml.in ${CMAKE_SOURCE_DIR}/package.xml)
file(GLOB messages RELATIVE ${CMAKE_SOURCE_DIR} msg/*.msg)
rosidl_generate_interfaces(${PACKAGE} ${messages} DEPENDENCIES geometry_msgs std_msgs)
ament_package()
