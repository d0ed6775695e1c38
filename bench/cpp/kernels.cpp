// The kernels from plain C++, on Eigen's own products. `passes` is the time over that of one
// threaded read of the input.
#include <benchmark/benchmark.h>

#include <chrono>
#include <random>

#include "sensorsel/correlated_greedy.hpp"
#include "sensorsel/determinant_greedy.hpp"
#include "sensorsel/variance_greedy.hpp"

namespace {

using namespace sensorsel;

Matrix gaussian(Index rows, Index cols) {
  std::mt19937_64 engine(rows + cols);
  std::normal_distribution<double> normal;
  return Matrix::NullaryExpr(rows, cols, [&] { return normal(engine); });
}

template <class Work> double seconds(Work&& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

template <class Work> void measure(benchmark::State& state, const Matrix& input, Work&& work) {
  double pass = kInfinity, total = 0;
  for (int round = 0; round < 5; ++round)
    pass = std::min(pass, seconds([&] {
                      parallel_ranges(input.size(), 1 << 18, 1, [&](Index first, Index count) {
                        benchmark::DoNotOptimize(Vector::Map(input.data() + first, count).sum());
                      });
                    }));
  for (auto _ : state) total += seconds([&] { benchmark::DoNotOptimize(work()); });
  state.counters["passes"] = total / state.iterations() / pass;
}

void Sweep(benchmark::State& state) {
  const Matrix factor = gaussian(44219, 520), directions = gaussian(520, 2 * state.range(0));
  Matrix products(factor.rows(), directions.cols());
  measure(state, factor, [&] {
    project({factor}, directions, products);
    return products.data();
  });
}

void DeterminantGreedy(benchmark::State& state) {
  const Matrix modes = gaussian(1000000, 50);
  measure(state, modes, [&] { return determinant_greedy(modes, state.range(0)); });
}

void CorrelatedGreedy(benchmark::State& state) {
  const Matrix both = gaussian(44219, 520);
  measure(state, both,
          [&] { return correlated_greedy(both.leftCols(10), 40, both.rightCols(510)); });
}

void VarianceGreedy(benchmark::State& state) {
  const Matrix factor = gaussian(44219, 520);
  measure(state, factor, [&] { return variance_greedy(factor, 40); });
}

void in_milliseconds(benchmark::internal::Benchmark* b) {
  b->Unit(benchmark::kMillisecond)->UseRealTime();
}

BENCHMARK(Sweep)->ArgName("steps")->Arg(1)->Arg(4)->Apply(in_milliseconds);
BENCHMARK(DeterminantGreedy)->ArgName("sensors")->Arg(50)->Arg(200)->Apply(in_milliseconds);
BENCHMARK(CorrelatedGreedy)->Apply(in_milliseconds);
BENCHMARK(VarianceGreedy)->Apply(in_milliseconds);

}  // namespace
