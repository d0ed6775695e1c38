# Defines sensorsel::sensorsel. It runs on one thread if the compiler has no OpenMP.
include("${CMAKE_CURRENT_LIST_DIR}/sensorselTargets.cmake")
find_package(OpenMP QUIET COMPONENTS CXX)
if(OpenMP_CXX_FOUND)
  set_property(TARGET sensorsel::sensorsel APPEND PROPERTY INTERFACE_LINK_LIBRARIES OpenMP::OpenMP_CXX)
endif()
