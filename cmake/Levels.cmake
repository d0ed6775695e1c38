# Turns SENSORSEL_LEVELS into `levels`, the instruction sets to build, each with its flags_<level>.
# cpp/bindings/isa.hpp tests the CPU for these same features.
set(flags_baseline "")
spell_flags(flags_avx2 -mavx2 -mfma -mtune=haswell)
spell_flags(flags_avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl -mavx512bw -mtune=skylake-avx512
            -mprefer-vector-width=512)

# The compiler knows the target; CMAKE_SYSTEM_PROCESSOR does not on macOS or 32-bit systems.
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "cstddef" SENSORSEL_X86_64)
set(all_levels baseline)
if(SENSORSEL_X86_64)
  list(APPEND all_levels avx2 avx512)
endif()

set(levels ${SENSORSEL_LEVELS})
if(NOT levels)
  set(levels host)
endif()

if(host IN_LIST levels)
  set(host ${all_levels}) # unless this machine can be asked
  if(SENSORSEL_X86_64 AND NOT CMAKE_CROSSCOMPILING)
    file(WRITE ${PROJECT_BINARY_DIR}/host.cpp "#include \"${PROJECT_SOURCE_DIR}/cpp/bindings/isa.hpp\"\n"
                                              "int main() { return 10 + sensorsel::cpu_level(); }\n")
    try_run(status compiled ${PROJECT_BINARY_DIR}/host ${PROJECT_BINARY_DIR}/host.cpp CXX_STANDARD 17)
    if(compiled AND status MATCHES "^1([012])$")
      list(GET all_levels ${CMAKE_MATCH_1} host)
    endif()
  endif()
  list(TRANSFORM levels REPLACE "^host$" "${host}")
endif()
list(TRANSFORM levels REPLACE "^all$" "${all_levels}")
set(levels ${levels})
list(REMOVE_DUPLICATES levels)

foreach(level IN LISTS levels)
  if(NOT level IN_LIST all_levels)
    message(FATAL_ERROR "SENSORSEL_LEVELS has '${level}'; for this target choose from host;all;${all_levels}")
  endif()
endforeach()
message(STATUS "sensorsel: building for ${levels}")
