// Moves lines along one axis of a C-ordered array to and from a buffer, where they lie side by
// side.
#pragma once

#include <algorithm>
#include <utility>

#include "sensorsel/core/simd.hpp"
#include "sensorsel/core/types.hpp"

namespace sensorsel {

// Lines [first, first + count) of an array (outer, length, inner); line l is (l / inner, :, l %
// inner). Element i of the m-th one is at buffer[rows[i] * width + m], or with no `rows` at row i.
template <class Real> struct Lines {
  using Simd = simd::Lanes<Real>;

  Index length, inner, first, count, width;
  const Index* rows;

  // With Store, from the buffer to the array. Without, the buffer's spare lanes become zero.
  template <bool Store, class T> void copy(T* array, Real* buffer) const {
    if (!Store && count < width)
      for (Index i = 0; i < length; ++i)
        std::fill(row(buffer, i) + count, row(buffer, i) + width, 0);
    if (inner == 1) return transposed<Store>(array + first * length, buffer);
    for (Index m = 0, run; m < count; m += run) {
      const Index outer = (first + m) / inner, offset = (first + m) % inner;
      run = std::min(count - m, inner - offset);
      T* start = array + outer * length * inner + offset;
      for (Index i = 0; i < length; ++i) {
        T* there = start + i * inner;
        Real* here = row(buffer, i) + m;
        const Index ahead = i + kAhead < length ? kAhead * inner : 0;
        Index j = 0;
        for (; j + Simd::kCount <= run; j += Simd::kCount) {
          __builtin_prefetch(there + j + ahead, Store, 3);
          if constexpr (Store) {
            Simd::store(there + j, Simd::load(here + j));
          } else {
            Simd::store(here + j, Simd::load(there + j));
          }
        }
        __builtin_prefetch(there + run - 1 + ahead, Store, 3);
        for (; j < run; ++j) move<Store>(there[j], here[j]);
      }
    }
  }

 private:
  static constexpr Index kAhead = 6;

  Real* row(Real* buffer, Index i) const { return buffer + (rows ? rows[i] : i) * width; }

  template <bool Store, class T> static void move(T& there, Real& here) {
    if constexpr (Store) {
      there = here;
    } else {
      here = there;
    }
  }

  template <bool Store, class T> void transposed(T* array, Real* buffer) const {
    constexpr int W = Simd::kCount;
    const Index whole_lines = count / W * W, whole_length = length / W * W;
    for (Index m = 0; m < whole_lines; m += W)
      for (Index i = 0; i < whole_length; i += W) {
        typename Simd::Pack square[W];

#pragma GCC unroll 16
        for (int k = 0; k < W; ++k)
          square[k] =
              Store ? Simd::load(row(buffer, i + k) + m) : Simd::load(array + (m + k) * length + i);
        for (int k = 0; k < W && i + 4 * W < length; ++k)
          __builtin_prefetch(array + (m + k) * length + i + 4 * W, Store, 3);
        Simd::transpose(square);

#pragma GCC unroll 16
        for (int k = 0; k < W; ++k) {
          if constexpr (Store) {
            Simd::store(array + (m + k) * length + i, square[k]);
          } else {
            Simd::store(row(buffer, i + k) + m, square[k]);
          }
        }
      }
    for (Index m = 0; m < count; ++m)
      for (Index i = m < whole_lines ? whole_length : 0; i < length; ++i)
        move<Store>(array[m * length + i], row(buffer, i)[m]);
  }
};

}  // namespace sensorsel
