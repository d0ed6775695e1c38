// The preconditioner of space_time/gaps.hpp: a banded factor on each site's gaps.
//
// The recurrences run along a site's gaps, so a thread takes a site. Site i has the gaps from
// firsts[i] to firsts[i + 1]. A row of the factor is 1 / D[j], then L[j, j - k].
#include "common.cuh"

constexpr int kOrder = 3, kRow = kOrder + 1;

// A pivot that is not positive leaves -1 for its inverse.
extern "C" __global__ void factorise(Index sites, const void* starts, const void* where,
                                     const double* diagonals, double* factor) {
  const Index i = thread_index(), *firsts = (const Index*)starts, *places = (const Index*)where;
  if (i >= sites) return;
  const double* diagonal = diagonals + i * kRow;
  for (Index j = firsts[i]; j < firsts[i + 1]; ++j) {
    double scaled[kRow] = {}, *row = factor + j * kRow, pivot = diagonal[0];
    for (int k = kOrder; k > 0; --k) {
      row[k] = 0;
      if (j - k < firsts[i] || places[j] - places[j - k] > kOrder) continue;
      const double* earlier = row - k * kRow;
      scaled[k] = diagonal[places[j] - places[j - k]];
      for (int m = k + 1; m <= kOrder; ++m) scaled[k] -= scaled[m] * earlier[m - k];
      row[k] = scaled[k] * earlier[0];
      pivot -= scaled[k] * row[k];
    }
    row[0] = pivot > 0 ? 1 / pivot : -1;
  }
}

// z = inv(L D L') r.
extern "C" __global__ void precondition(Index sites, const void* starts, const double* factor,
                                        const double* r, double* z) {
  const Index i = thread_index(), *firsts = (const Index*)starts;
  if (i >= sites) return;
  double a = 0, b = 0, c = 0;
  for (Index j = firsts[i]; j < firsts[i + 1]; ++j) {
    const double* row = factor + j * kRow;
    const double y = (r[j] - row[3] * c - row[2] * b) - row[1] * a;
    z[j] = y * row[0];
    c = b;
    b = a;
    a = y;
  }
  a = b = c = 0;
  for (Index j = firsts[i + 1] - 1; j >= firsts[i]; --j) {
    const double* row = factor + j * kRow;
    const double x = z[j] -= a;
    a = b + row[1] * x;
    b = c + row[2] * x;
    c = row[3] * x;
  }
}
