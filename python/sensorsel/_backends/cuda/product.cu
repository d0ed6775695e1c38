// The element-wise work of graph_solve.hpp's iteration, between the transforms.
//
// A sum is left as one part per block, and each block of the next kernel adds the parts up for
// itself, so no scalar visits the host. There are at most kThreads blocks.
#include "common.cuh"

__device__ double total(const double* parts) {
  return over_block(threadIdx.x < gridDim.x ? parts[threadIdx.x] : 0.0, Sum());
}

__device__ void leave(double sum, double* parts) {
  sum = over_block(sum, Sum());
  if (threadIdx.x == 0) parts[blockIdx.x] = sum;
}

#define EACH(i) for (Index i = thread_index(); i < size; i += (Index)gridDim.x * kThreads)

// p = the scaled residual + momentum p, and s = G p. There is no momentum if `before` is null.
extern "C" __global__ void direct(Index size, const double* g, double gamma, double rho,
                                  const double* r, const double* energy, const double* before,
                                  double* p, double* s) {
  const double momentum = before ? total(energy) / total(before) : 0.0;
  EACH(i) {
    p[i] = r[i] / (gamma + rho * g[i] * g[i]) + momentum * p[i];
    s[i] = g[i] * p[i];
  }
}

// With s = U' W U G p: the parts of p' A p.
extern "C" __global__ void curve(Index size, const double* g, double gamma, const double* p,
                                 const double* s, double* curvature) {
  double sum = 0;
  EACH(i) sum += p[i] * (gamma * p[i] + g[i] * s[i]);
  leave(sum, curvature);
}

// Moves z and r along p; by a plain step if `curvature` is null. Leaves the parts of the new
// residual's squared norm, and of its energy.
extern "C" __global__ void advance(Index size, const double* g, double gamma, double rho,
                                   const double* p, const double* s, const double* energy,
                                   const double* curvature, double* z, double* r, double* squares,
                                   double* next) {
  double step = curvature ? total(energy) / total(curvature) : 1.0, plain = 0, weighted = 0;
  if (!(step > 0 && step < kHuge)) step = 0;
  EACH(i) {
    z[i] += step * p[i];
    r[i] -= step * (gamma * p[i] + g[i] * s[i]);
    plain += r[i] * r[i];
    weighted += r[i] * r[i] / (gamma + rho * g[i] * g[i]);
  }
  leave(step > 0 ? plain : 0.0,
        squares);  // a breakdown ends the run, and the true residual decides
  leave(weighted, next);
}
