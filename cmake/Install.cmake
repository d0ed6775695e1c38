# The headers, Eigen's beside them, and a package for find_package(sensorsel). The tree can be moved.
include(CMakePackageConfigHelpers)
if(SKBUILD)
  set(root sensorsel/)
endif()
set(package ${root}share/cmake/sensorsel)

get_target_property(eigen_headers Eigen3::Eigen INTERFACE_INCLUDE_DIRECTORIES)
install(DIRECTORY cpp/include/sensorsel ${eigen_headers}/Eigen DESTINATION ${root}include)
install(DIRECTORY cmake/eigen-licences DESTINATION ${root}share)

target_include_directories(sensorsel INTERFACE $<INSTALL_INTERFACE:${root}include>)
install(TARGETS sensorsel EXPORT targets)
install(EXPORT targets NAMESPACE sensorsel:: FILE sensorselTargets.cmake DESTINATION ${package})
write_basic_package_version_file(sensorselConfigVersion.cmake COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(FILES cmake/sensorselConfig.cmake ${PROJECT_BINARY_DIR}/sensorselConfigVersion.cmake DESTINATION ${package})
