// What all the kernels share. NVRTC has no standard headers.

typedef long long Index;

constexpr int kThreads = 256;  // in every block
constexpr double kTie = 1e-9;  // as in greedy/candidates.hpp
constexpr double kHuge = 1e300;

struct Sum {
  __device__ double operator()(double a, double b) const { return a + b; }
};
struct Max {
  __device__ double operator()(double a, double b) const { return a > b ? a : b; }
};
struct Min {
  __device__ double operator()(double a, double b) const { return a < b ? a : b; }
};

// Every lane of the warp must call it, and gets the result.
template <class Op> __device__ double over_warp(double value, Op op) {
  for (int lanes = 16; lanes > 0; lanes /= 2)
    value = op(value, __shfl_xor_sync(0xffffffffu, value, lanes));
  return value;
}

// The same for the block. The order is fixed, so a sum is the same on every run.
template <class Op> __device__ double over_block(double value, Op op) {
  __shared__ double warps[kThreads / 32];
  value = over_warp(value, op);
  __syncthreads();  // the call before has been read
  if (threadIdx.x % 32 == 0) warps[threadIdx.x / 32] = value;
  __syncthreads();  // all are written
  value = warps[0];
  for (int warp = 1; warp < kThreads / 32; ++warp) value = op(value, warps[warp]);
  return value;
}

// The least i in [first, end) that passes the test, or `end`. Doubles hold indices up to 2^53.
template <class Test> __device__ Index first_in_block(Index first, Index end, Test test) {
  Index i = first + threadIdx.x;
  while (i < end && !test(i)) i += kThreads;
  return (Index)over_block((double)(i < end ? i : end), Min());
}

__device__ inline Index thread_index() { return (Index)blockIdx.x * kThreads + threadIdx.x; }
