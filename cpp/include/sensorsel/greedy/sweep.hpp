// The per-candidate half of a greedy whose score is a ratio that takes rank-one updates.
#pragma once

#include <cmath>
#include <tuple>

#include "sensorsel/core/parallel.hpp"
#include "sensorsel/core/skinny.hpp"

namespace sensorsel {

// A generous multiple of the unit roundoff, for error estimates.
inline constexpr double kRounding = 3e-14;

// With l and g a candidate's products with two directions:
//   num += ll l^2 + lg l g + gg g^2,   den -= l^2.
struct Update {
  double ll = 0, lg = 0, gg = 0;

  double change(double l, double g) const { return (ll * l + lg * g) * l + gg * g * g; }
  double magnitude(double l, double g) const {
    return std::abs(ll) * l * l + std::abs(lg * l * g) + std::abs(gg) * g * g;
  }
};

// What choosing one sensor does to all the others.
struct Step {
  Index index = -1;
  double gain = 0;
  Matrix directions;  // (the inputs' columns together, 2); empty if no score changes
  Update update;
  bool restart = false;  // instead of an update, every score must be computed afresh
  // For a Screen: the sensor's whitened row of modes; and, with `restart`, the directions whose
  // squared products sum to the new numerators. The denominators then do take the update.
  Vector psi = {};
  Matrix numerators = {};
};

// Scores num / den, with estimates of their absolute errors. den = infinity marks a candidate
// that has nothing left to tell.
struct Ratios {
  Vector num, den, num_error, den_error;

  explicit Ratios(Index n) : num(n), den(n), num_error(n), den_error(n) {}

  double score(Index i) const { return std::max(num[i], 0.0) / den[i]; }
  double lowest(Index i) const {
    return std::max(num[i] - num_error[i], 0.0) / (std::abs(den[i]) + den_error[i]);
  }
  double highest(Index i) const {
    const double least = den[i] - den_error[i];
    return least > 0 ? std::max(num[i] + num_error[i], 0.0) / least : 1e250;
  }
};

// What scores from scratch are made of, for candidates that are held elsewhere: the map from a row
// of the last input to its residual, and two matrices of the criterion's own.
using Maps = std::tuple<Matrix, Matrix, Matrix>;

// out = [inputs side by side] directions, for at most kSkinnyRows rows from `first` on.
inline void project_rows(const std::vector<Rows>& inputs, Index first, const MatrixView& directions,
                         MatrixSpan out) {
  out.setZero();
  Index offset = 0;
  for (const Rows& input : inputs) {
    add_product(input, first, directions.middleRows(offset, input.cols()), out);
    offset += input.cols();
  }
}

// The same for out (n, 2 pairs): the one read of the input.
inline void project(const std::vector<Rows>& inputs, const MatrixView& directions, MatrixSpan out) {
  parallel_ranges(out.rows(), kSkinnyRows, directions.rows(), [&](Index first, Index count) {
    project_rows(inputs, first, directions, out.middleRows(first, count));
  });
}

// Applies one update to the candidates [first, first + count).
inline void sweep(Update update, const MatrixView& products /* (n, 2) */, Index first, Index count,
                  Ratios& ratios) {
  const double *l = products.col(0).data(), *g = products.col(1).data();
  double *num = ratios.num.data(), *den = ratios.den.data(), *error = ratios.num_error.data();
#pragma omp simd
  for (Index i = first; i < first + count; ++i) {
    error[i] += kRounding * update.magnitude(l[i], g[i]);
    num[i] += update.change(l[i], g[i]);
    den[i] -= l[i] * l[i];
  }
}

}  // namespace sensorsel
