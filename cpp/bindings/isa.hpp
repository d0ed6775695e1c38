// The best build that this CPU and its system can run: 0 for baseline, 1 for avx2, 2 for avx512.
#pragma once

#ifdef __x86_64__
#include <cpuid.h>
#endif

namespace sensorsel {

// The builds are compiled for exactly these features: see Levels.cmake. __builtin_cpu_supports
// would need a run-time library that clang-cl does not link.
inline int cpu_level() {
#ifdef __x86_64__
  const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  unsigned a, b, c, d, saved;  // `saved`: the registers that the system keeps across a switch
  if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return 0;
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (!has(saved, 0x6) || !__get_cpuid_count(7, 0, &a, &b, &c, &d) || !has(b, bit_AVX2)) return 0;
#ifdef __APPLE__
  saved |= 0xE0;  // macOS starts to save AVX-512's at their first use
#endif
  return has(saved, 0xE0) && has(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL | bit_AVX512BW) ? 2
                                                                                              : 1;
#else
  return 0;
#endif
}

}  // namespace sensorsel
