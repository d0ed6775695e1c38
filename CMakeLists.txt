cmake_minimum_required(VERSION 3.20)
file(STRINGS pyproject.toml version REGEX "^version = ")
string(REGEX MATCH "[0-9.]+" version "${version}")
project(sensorsel VERSION ${version} LANGUAGES CXX)

set(SENSORSEL_LEVELS "" CACHE STRING "Builds of the core: baseline;avx2;avx512 (default: all that apply)")
option(SENSORSEL_TESTS "Build the tests in cpp/tests, with sanitizers" OFF)
option(SENSORSEL_BENCHMARKS "Build the Google Benchmark program in bench/cpp" OFF)

if(SKBUILD)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
else()
  find_package(Python COMPONENTS Interpreter)
endif()
include(cmake/Eigen.cmake)
find_package(OpenMP COMPONENTS CXX)

# The kernels: headers only, no Python.
add_library(sensorsel INTERFACE)
add_library(sensorsel::sensorsel ALIAS sensorsel)
target_include_directories(sensorsel INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>)
target_compile_features(sensorsel INTERFACE cxx_std_17)
target_compile_definitions(sensorsel INTERFACE EIGEN_DONT_PARALLELIZE)
target_compile_options(sensorsel INTERFACE -fno-strict-aliasing -fno-math-errno -fno-trapping-math -fopenmp-simd)
target_link_libraries(sensorsel INTERFACE $<BUILD_INTERFACE:Eigen3::Eigen>)
if(OpenMP_CXX_FOUND)
  target_link_libraries(sensorsel INTERFACE $<BUILD_INTERFACE:OpenMP::OpenMP_CXX>)
else()
  message(WARNING "OpenMP was not found: the kernels will use one thread")
endif()

include(cmake/Install.cmake)

if(SENSORSEL_TESTS)
  add_subdirectory(cpp/tests)
endif()
if(SENSORSEL_BENCHMARKS)
  add_subdirectory(bench/cpp)
endif()

if(NOT SKBUILD)
  return()
endif()

find_package(pybind11 CONFIG REQUIRED)
if(NOT SENSORSEL_LEVELS)
  set(SENSORSEL_LEVELS baseline)
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    list(APPEND SENSORSEL_LEVELS avx2 avx512)
  endif()
endif()
# cpp/bindings/isa.cpp tests the CPU for these same features.
set(flags_baseline "")
set(flags_avx2 -mavx2 -mfma -mtune=haswell)
set(flags_avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl -mavx512bw -mtune=skylake-avx512
                 -mprefer-vector-width=512)

# One module per level, each exporting only its entry point. In one module, the linker would keep a
# single copy of each inline function, compiled for any level.
file(GLOB sources CONFIGURE_DEPENDS cpp/bindings/*.cpp)
list(FILTER sources EXCLUDE REGEX "isa\\.cpp$")
foreach(level IN LISTS SENSORSEL_LEVELS)
  set(core _core_${level})
  pybind11_add_module(${core} NO_EXTRAS ${sources})
  target_link_libraries(${core} PRIVATE sensorsel)
  target_compile_definitions(${core} PRIVATE SENSORSEL_MODULE=${core} SENSORSEL_EXTERNAL_BLAS)
  # GCC 12 reports its own AVX-512 headers as reading uninitialised values.
  target_compile_options(${core} PRIVATE ${flags_${level}} -Wall -Wextra -Wno-uninitialized
                         $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
  if(NOT APPLE)
    target_link_options(${core} PRIVATE "LINKER:--version-script=${PROJECT_SOURCE_DIR}/cpp/bindings/exports.map")
  endif()
  install(TARGETS ${core} DESTINATION sensorsel/_backends)
endforeach()

python_add_library(_isa MODULE WITH_SOABI cpp/bindings/isa.cpp)
install(TARGETS _isa DESTINATION sensorsel/_backends)
