# A copy, because a cross compiler must not see the other headers in that folder.
find_path(doctest_folder doctest/doctest.h PATHS /usr/include REQUIRED)
configure_file(${doctest_folder}/doctest/doctest.h include/doctest/doctest.h COPYONLY)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(kernel_tests ${sources})
target_include_directories(kernel_tests SYSTEM PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/include)
target_link_libraries(kernel_tests PRIVATE sensorsel::sensorsel)
target_compile_definitions(kernel_tests PRIVATE _GLIBCXX_ASSERTIONS)
if(NOT CMAKE_CROSSCOMPILING)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
  target_compile_options(kernel_tests PRIVATE ${sanitizers} -g1 -march=native)
  target_link_options(kernel_tests PRIVATE ${sanitizers})
endif()

add_custom_target(run_kernel_tests COMMAND kernel_tests USES_TERMINAL)
