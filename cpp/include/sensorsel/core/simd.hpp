// The widest vector of doubles that this translation unit is compiled for (GCC 12+ and Clang).
#pragma once

#include <cstddef>
#include <cstring>
#include <type_traits>
#include <utility>

#if !defined(__GNUC__) && !defined(__clang__)
#error \
    "sensorsel uses vector extensions: build it with GCC or Clang (on Windows, MinGW or clang-cl)"
#endif
#if defined(__AVX__)
#include <immintrin.h>
#endif

namespace sensorsel::simd {

#if defined(__AVX512F__)
inline constexpr int kWidth = 8, kRegisters = 32;
#elif defined(__AVX__)
inline constexpr int kWidth = 4, kRegisters = 16;
#elif defined(__aarch64__)
inline constexpr int kWidth = 2, kRegisters = 32;
#else
inline constexpr int kWidth = 2, kRegisters = 16;
#endif

using Pack = double __attribute__((vector_size(kWidth * sizeof(double))));

inline Pack load(const double* from) {
  Pack pack;
  std::memcpy(&pack, from, sizeof pack);
  return pack;
}

// GCC splits __builtin_convertvector into halves, so x86 names the instruction.
inline Pack load(const float* from) {
#if defined(__AVX512F__)
  return _mm512_maskz_cvtps_pd(0xFF, _mm256_loadu_ps(from));
#elif defined(__AVX__)
  return _mm256_cvtps_pd(_mm_loadu_ps(from));
#else
  return Pack{from[0], from[1]};
#endif
}

inline void store(double* to, Pack pack) { std::memcpy(to, &pack, sizeof pack); }

// The same for either type, with no conversion.
template <class T> struct Lanes {
  static constexpr int kCount = sizeof(simd::Pack) / sizeof(T);
  typedef T Pack __attribute__((vector_size(sizeof(simd::Pack))));

  static Pack load(const T* from) {
    Pack pack;
    std::memcpy(&pack, from, sizeof pack);
    return pack;
  }

  static void store(T* to, Pack pack) { std::memcpy(to, &pack, sizeof pack); }

  template <int Half = kCount / 2> [[gnu::always_inline]] static void transpose(Pack* square) {
#pragma GCC unroll 16
    for (int k = 0; k < kCount; ++k)
      if (!(k & Half))
        swap_blocks<Half>(square[k], square[k + Half], std::make_integer_sequence<int, kCount>{});
    if constexpr (Half > 1) transpose<Half / 2>(square);
  }

 private:
  template <int Half, int... I>
  static void swap_blocks(Pack& a, Pack& b, std::integer_sequence<int, I...>) {
    const Pack low = __builtin_shufflevector(a, b, (I & Half ? I - Half + kCount : I)...);
    b = __builtin_shufflevector(a, b, (I & Half ? I + kCount : I + Half)...);
    a = low;
  }
};

inline double sum(Pack pack) {
  double lanes[kWidth];
  store(lanes, pack);
  for (int half = kWidth / 2; half > 0; half /= 2)
    for (int i = 0; i < half; ++i) lanes[i] += lanes[i + half];
  return lanes[0];
}

// Calls body(integral_constant<int, min(value, Max)>), to unroll a loop of run-time length.
template <int Max, class Body> void unrolled(std::ptrdiff_t value, Body&& body) {
  if constexpr (Max > 1) {
    if (value < Max) return unrolled<Max - 1>(value, body);
  }
  body(std::integral_constant<int, Max>{});
}

}  // namespace sensorsel::simd
