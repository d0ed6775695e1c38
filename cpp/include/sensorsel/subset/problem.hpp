// Kernel ridge regression from a subset of the points, and its expected error.
#pragma once

#include "sensorsel/core/norms.hpp"
#include "sensorsel/core/symmetric.hpp"
#include "sensorsel/greedy/candidates.hpp"

namespace sensorsel {

struct SubsetProblem {
  Rows kernel, second_moment;  // K and C = E[y y'], symmetric (n, n)
  double ridge;

  Index size() const { return kernel.rows(); }
};

inline Vector diagonal_of(const Rows& matrix) {
  return Vector::NullaryExpr(matrix.rows(), [&](Index i) { return matrix(i, i); });
}

inline Matrix columns_of(const Rows& matrix, const Indices& columns) {
  Matrix out(matrix.rows(), length(columns));
  parallel_for(out.cols(), out.size(),
               [&](Index c) { matrix.columns(columns[c], 1).read({0, out.rows()}, out.col(c)); });
  return out;
}

inline void read_all(const Rows& matrix, Matrix& out) {
  out.resize(matrix.rows(), matrix.cols());
  parallel_ranges(out.cols(), 32, out.rows(), [&](Index first, Index count) {
    matrix.columns(first, count).read({0, out.rows()}, out.middleCols(first, count));
  });
}

[[noreturn]] inline void refuse_indefinite(const std::string& name) {
  throw std::invalid_argument(name +
                              " is not positive semidefinite, or the ridge is below its rounding");
}

// Given the set, the kernel's conditional is K - U U', and the errors' second moment C - U G' - G
// U'.
struct SubsetFit {
  Matrix lower, u, g, omega;  // omega is C on the set, whitened by `lower`
  double error;               // (13)

  SubsetFit(const SubsetProblem& problem, const Indices& set)
      : u(columns_of(problem.kernel, set)), g(columns_of(problem.second_moment, set)) {
    lower = u(set, Eigen::all);
    lower.diagonal().array() += problem.ridge;
    if (!blas::cholesky(lower)) refuse_indefinite("kernel");
    parallel_whiten(u, lower);
    parallel_whiten(g, lower);
    omega = g(set, Eigen::all).transpose();
    blas::whiten_rows(omega, lower);
    parallel_gemm(-0.5, u, blas::kPlain, omega, 1, g);
    error = diagonal_of(problem.second_moment).sum() - 2 * u.cwiseProduct(g).sum();
  }

  void conditionals(const SubsetProblem& problem, Matrix& kernel, Matrix& moment) const {
    read_all(problem.kernel, kernel);
    read_all(problem.second_moment, moment);
    update_triangle(Triangle::kLower, -1, u, u, kernel);
    update_triangle(Triangle::kLower, -1, u, g, moment);
    update_triangle(Triangle::kLower, -1, g, u, moment);
    mirror_lower(kernel);
    mirror_lower(moment);
  }
};

// What adding each point would take off the error, from the conditional kernel Kc and the errors'
// second moment E: 2 diag(Kc E) / d - diag(Kc Kc) diag(E) / d^2, with d = diag(Kc) + ridge.
struct SubsetScores {
  Eigen::ArrayXd kernel, moment, mixed, squared;  // the diagonals of Kc, E, Kc E and Kc Kc

  SubsetScores(const Rows& k, const Rows& e)
      : kernel(diagonal_of(k)), moment(diagonal_of(e)), mixed(k.rows()), squared(k.rows()) {
    parallel_ranges_with<Matrix>(k.rows(), 32, k.rows(),
                                 [&](Index first, Index count, Matrix& pair) {
                                   pair.resize(k.rows(), 2);
                                   for (Index j = first; j < first + count; ++j) {
                                     k.columns(j, 1).read({0, k.rows()}, pair.col(0));
                                     e.columns(j, 1).read({0, k.rows()}, pair.col(1));
                                     squared[j] = pair.col(0).squaredNorm();
                                     mixed[j] = pair.col(0).dot(pair.col(1));
                                   }
                                 });
  }

  // Kc += sign u u' and E += sign (u g' + g u'), given Kc u and Kc g + E u from before.
  void update(double sign, const Vector& u, const Vector& g, const Vector& ku,
              const Vector& crossed) {
    const auto a = u.array(), b = g.array();
    squared += a * (2 * sign * ku.array() + u.squaredNorm() * a);
    mixed +=
        sign * (ku.array() * b + crossed.array() * a) + a * (u.squaredNorm() * b + u.dot(g) * a);
    kernel += sign * a * a;
    moment += 2 * sign * a * b;
  }

  Eigen::ArrayXd pivots(double ridge) const { return kernel.max(0.0) + ridge; }

  Vector gains(double ridge) const {
    const Eigen::ArrayXd d = pivots(ridge);
    return (2 * mixed - squared * moment / d) / d;
  }
};

// The lowest index whose score ties with the largest. Those out of the race have -infinity.
inline Index first_best(const Vector& scores, double floor = 0) {
  const double best = scores.maxCoeff(), bar = best - kTie * std::abs(best) - floor;
  for (Index i = 0; best > -kInfinity && i < scores.size(); ++i)
    if (scores[i] >= bar) return i;
  return -1;
}

}  // namespace sensorsel
