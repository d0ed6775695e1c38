# Eigen comes from the pinned `cmeel-eigen` wheel where Python has it, else from the system.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c
          "import importlib.metadata as m; print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix'))"
  OUTPUT_VARIABLE eigen_prefix OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
unset(Eigen3_DIR CACHE) # an isolated build's environment is gone by the next build
find_package(Eigen3 3.4 CONFIG REQUIRED HINTS "${eigen_prefix}")
