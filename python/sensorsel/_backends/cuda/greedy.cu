// The per-candidate half of the forward greedies: greedy/sweep.hpp and split_greedy.hpp.
#include "common.cuh"

constexpr double kRounding = 3e-14;

// A matrix with a row per candidate, as Rows. A kernel takes its fields as separate arguments.
struct Input {
  const void* data;
  const double* mean;  // or null
  Index single, cols, row_stride, col_stride;

  __device__ double operator()(Index i, Index j) const {
    const Index at = i * row_stride + j * col_stride;
    const double value = single ? ((const float*)data)[at] : ((const double*)data)[at];
    return mean ? value - mean[i] : value;
  }
};

#define INPUT(x)                                                                                  \
  const void *x##_data, const double *x##_mean, Index x##_single, Index x##_cols, Index x##_down, \
      Index x##_across
#define AS_INPUT(x) (Input{x##_data, x##_mean, x##_single, x##_cols, x##_down, x##_across})

// Adds to l and g the products of this thread's row with two directions (cols, 2). Neighbouring
// threads read neighbouring memory: where a row is contiguous, the warp shares out its columns.
__device__ void project(Input x, Index n, const double* directions, double& l, double& g) {
  const Index i = thread_index(), lane = threadIdx.x % 32;
  if (x.col_stride != 1 || x.cols < 16) {
    for (Index j = 0; i < n && j < x.cols; ++j) {
      const double value = x(i, j);
      l += value * directions[2 * j];
      g += value * directions[2 * j + 1];
    }
    return;
  }
  for (Index row = i - lane; row < i - lane + 32 && row < n; ++row) {
    double first = 0, second = 0;
    for (Index j = lane; j < x.cols; j += 32) {
      const double value = x(row, j);
      first += value * directions[2 * j];
      second += value * directions[2 * j + 1];
    }
    first = over_warp(first, Sum());
    second = over_warp(second, Sum());
    if (row == i) l += first, g += second;
  }
}

// Scores are (4, n): num, den, and the errors of both. These two are Ratios' own.
__device__ double lowest(const double* scores, Index n, Index i) {
  return fmax(scores[i] - scores[2 * n + i], 0.0) / (fabs(scores[n + i]) + scores[3 * n + i]);
}

__device__ double highest(const double* scores, Index n, Index i) {
  const double least = scores[n + i] - scores[3 * n + i];
  return least > 0 ? fmax(scores[i] + scores[2 * n + i], 0.0) / least : 1e250;
}

// One read of the inputs: closes a candidate, updates the scores unless `directions` is null, and
// writes to `bounds` (2, blocks) the most that each block's best is sure of, and can hope for.
extern "C" __global__ void sweep(INPUT(a), INPUT(b), Index n, const double* directions, double ll,
                                 double lg, double gg, Index closed, double* scores,
                                 double* priority, double* bounds) {
  const Index i = thread_index();
  double l = 0, g = 0, low = 0, high = 0;
  if (directions) {
    project(AS_INPUT(a), n, directions, l, g);
    project(AS_INPUT(b), n, directions + 2 * a_cols, l, g);
  }
  if (i < n) {
    if (i == closed) priority[i] = 0;
    scores[2 * n + i] += kRounding * (fabs(ll) * l * l + fabs(lg * l * g) + fabs(gg) * g * g);
    scores[i] += (ll * l + lg * g) * l + gg * g * g;
    scores[n + i] -= l * l;
    low = priority[i] * lowest(scores, n, i);
    high = priority[i] * highest(scores, n, i);
  }
  low = over_block(low, Max());
  high = over_block(high, Max());
  if (threadIdx.x == 0) bounds[blockIdx.x] = low, bounds[gridDim.x + blockIdx.x] = high;
}

// One block. Fills `packet` with bar, top, count and more, as find_contenders does; and then for
// each contender its index, its row of each input, and its noise.
extern "C" __global__ void offer(INPUT(a), INPUT(b), Index n, const double* noise,
                                 const double* scores, const double* priority, const double* bounds,
                                 double bar, Index first, Index most, double* packet) {
  const Index blocks = (n + kThreads - 1) / kThreads, width = a_cols + b_cols + 2;
  double assured = 0, top = 0;
  for (Index block = threadIdx.x; block < blocks; block += kThreads) {
    assured = fmax(assured, bounds[block]);
    top = fmax(top, bounds[blocks + block]);
  }
  assured = over_block(assured, Max());
  top = over_block(top, Max());
  bar = fmax(bar < 0 ? assured * (1 - 2 * kTie) : bar, 1e-300);

  Index count = 0, more = 0;
  while (first < n && !more) {
    const Index block = first_in_block(first / kThreads, blocks,
                                       [&](Index k) { return bounds[blocks + k] >= bar; });
    if (block == blocks) break;
    const Index end = (block + 1) * kThreads < n ? (block + 1) * kThreads : n;
    const Index i =
        first_in_block(first > block * kThreads ? first : block * kThreads, end,
                       [&](Index k) { return priority[k] * highest(scores, n, k) >= bar; });
    first = i < end ? i + 1 : end;
    if (i == end) continue;
    more = count == most;
    if (more) break;
    double* out = packet + 4 + count++ * width;
    for (Index j = threadIdx.x; j < a_cols + b_cols; j += kThreads)
      out[1 + j] = j < a_cols ? AS_INPUT(a)(i, j) : AS_INPUT(b)(i, j - a_cols);
    if (threadIdx.x == 0) out[0] = (double)i, out[width - 1] = noise[i];
  }
  if (threadIdx.x == 0)
    packet[0] = bar, packet[1] = top, packet[2] = (double)count, packet[3] = (double)more;
}
