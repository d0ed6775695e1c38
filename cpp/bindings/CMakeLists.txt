find_package(pybind11 CONFIG REQUIRED)
include(${PROJECT_SOURCE_DIR}/cmake/Levels.cmake)

# Any other file here is a part of the core: see parts.hpp.in.
file(GLOB parts CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.cpp)
list(REMOVE_ITEM parts isa.cpp module.cpp)
foreach(part IN LISTS parts)
  get_filename_component(name ${part} NAME_WE)
  string(APPEND declarations "void bind_${name}(pybind11::module_& module);\n")
  string(APPEND calls "  bind_${name}(module);\n")
endforeach()
configure_file(parts.hpp.in parts.hpp @ONLY)

# pybind11, Eigen and the shared kernels are most of any one file's cost, and a batch pays for them
# once. The two batches should take equally long.
set_source_files_properties(module.cpp ${parts} PROPERTIES UNITY_GROUP others)
set_source_files_properties(exchange.cpp greedy.cpp split.cpp subset.cpp PROPERTIES UNITY_GROUP selection)

# One module per level, each exporting only its entry point. In one module, the linker would keep a
# single copy of each inline function, compiled for any level.
foreach(level IN LISTS levels)
  set(core _core_${level})
  pybind11_add_module(${core} NO_EXTRAS module.cpp ${parts})
  target_link_libraries(${core} PRIVATE sensorsel ${CMAKE_DL_LIBS})
  target_include_directories(${core} PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
  target_compile_definitions(${core} PRIVATE SENSORSEL_MODULE=${core} SENSORSEL_EXTERNAL_BLAS)
  # GCC 12 reports its own AVX-512 headers as reading uninitialised values.
  spell_flags(warnings -Wall -Wextra -Wno-uninitialized)
  target_compile_options(${core} PRIVATE ${flags_${level}} ${warnings}
                         "$<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized;-Wno-subobject-linkage>")
  if(SENSORSEL_UNITY)
    set_target_properties(${core} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  else()
    target_precompile_headers(${core} PRIVATE <pybind11/eigen.h> <pybind11/stl.h> <chrono>)
  endif()
  if(MSVC)
    target_compile_options(${core} PRIVATE /bigobj)
  elseif(MINGW)
    target_link_options(${core} PRIVATE -static) # Python does not look for MinGW's DLLs on PATH
  elseif(NOT APPLE)
    target_link_options(${core} PRIVATE "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map")
  endif()
  set_target_properties(${core} PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
  install(TARGETS ${core} DESTINATION sensorsel/_backends)
endforeach()

python_add_library(_isa MODULE WITH_SOABI isa.cpp)
target_compile_features(_isa PRIVATE cxx_std_17)
set_target_properties(_isa PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
install(TARGETS _isa DESTINATION sensorsel/_backends)
