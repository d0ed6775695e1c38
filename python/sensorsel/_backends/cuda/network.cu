// Switching off. With P the precision of the sensors that are on and A the covariance, each sensor
// keeps its diagonal blocks of P and of M = P A P, as arrays (n, depth, depth). Tall matrices are
// lag-major and C-ordered: sensor i at lag l is row l n + i.
#include "common.cuh"

// A thread per sensor. It takes the last step out of the blocks, P -= c c' and M -= c g' + g c',
// unless c is null; writes the inverse of its P block's Cholesky factor to `inverse`; and scores.
// With `count` sensors off, r holds their residuals' weights and z = P A r, both (side, capacity).
extern "C" __global__ void score(Index n, Index depth, const double* c, const double* g, double* p,
                                 double* m, const double* r, const double* z, Index count,
                                 Index capacity, const double* allowed, const double* first_p,
                                 double* inverse, double* work, double* errors, double* shrunk) {
  const Index i = thread_index();
  if (i >= n) return;
  errors[i] = kHuge, shrunk[i] = 0;
  if (allowed[i] == 0) return;
  p += i * depth * depth, m += i * depth * depth, inverse += i * depth * depth,
      work += 2 * i * depth;
  for (Index a = 0; c && a < depth; ++a)
    for (Index b = 0; b < depth; ++b)
      for (Index k = 0; k < depth; ++k) {
        const Index left = (a * n + i) * depth + k, right = (b * n + i) * depth + k;
        p[a * depth + b] -= c[left] * c[right];
        m[a * depth + b] -= c[left] * g[right] + g[left] * c[right];
      }

  // Row by row: the inverse's earlier rows give this row of the factor, which `work` holds.
  for (Index a = 0; a < depth; ++a) {
    double pivot = p[a * depth + a];
    for (Index b = 0; b < a; ++b) {
      work[b] = 0;
      for (Index k = 0; k <= b; ++k) work[b] += inverse[b * depth + k] * p[a * depth + k];
      pivot -= work[b] * work[b];
    }
    if (!(pivot > 0)) {
      shrunk[i] = kHuge;
      return;
    }
    shrunk[i] = fmax(shrunk[i], first_p[a * n + i] / p[a * depth + a]);
    for (Index k = 0; k < depth; ++k) {
      double sum = k == a ? 1 : 0;
      for (Index b = k; b < a; ++b) sum -= work[b] * inverse[b * depth + k];
      inverse[a * depth + k] = sum / sqrt(pivot);
    }
  }

  // Its own error, and then the change in that of each sensor that is off.
  double *half = work, *t = work + depth, error = 0;
  for (Index j = -1; j < count; ++j) {
    for (Index a = 0; a < depth; ++a) {
      half[a] = j < 0 ? inverse[a * depth] : 0;
      for (Index k = 0; j >= 0 && k <= a; ++k)
        half[a] += inverse[a * depth + k] * r[(k * n + i) * capacity + j];
    }
    for (Index a = 0; a < depth; ++a) {
      t[a] = 0;
      for (Index k = a; k < depth; ++k) t[a] += inverse[k * depth + a] * half[k];
    }
    for (Index a = 0; a < depth; ++a) {
      for (Index b = 0; b < depth; ++b) error += t[a] * m[a * depth + b] * t[b];
      if (j >= 0) error -= 2 * t[a] * z[(a * n + i) * capacity + j];
    }
  }
  errors[i] = count == 0 ? fmax(error, 0.0) : error;
}

// One block. `packet` gets the lowest index whose error ties with the least, or n; that error; and
// the most that any block of P has shrunk since it was computed afresh.
extern "C" __global__ void choose(Index n, const double* errors, const double* shrunk, double slack,
                                  double* packet) {
  double least = kHuge, most = 0;
  for (Index i = threadIdx.x; i < n; i += kThreads) {
    least = fmin(least, errors[i]);
    most = fmax(most, shrunk[i]);
  }
  least = over_block(least, Min());
  most = over_block(most, Max());
  const Index best = first_in_block(0, n, [&](Index i) {
    return errors[i] < kHuge && errors[i] <= least + kTie * fabs(least) + slack;
  });
  if (threadIdx.x == 0)
    packet[0] = (double)best, packet[1] = best < n ? errors[best] : 0, packet[2] = most;
}
