// Two ways to extend the product-graph system by more unknowns e. The fit is signal + E e, and the
// objective (y - fit)' W (y - fit) + gamma |z|^2 + e' P e, with y = 0 at the gaps.
#pragma once

#include "sensorsel/core/symmetric.hpp"

namespace sensorsel {

// It scales its unknowns so that E' W E + P is near the identity: its block's preconditioner.
class Extension {
 public:
  virtual ~Extension() = default;
  virtual Index size() const = 0;
  // signal = W (signal + E e), and then e = E' signal + P e.
  virtual void weigh(double* signal, Vector& e) = 0;
  // Between the caller's units and the scaled ones.
  virtual Vector scaled(const Vector& e) const = 0;
  virtual Vector unscaled(const Vector& e) const = 0;

  // Over the entries' own weights: W's typical and largest eigenvalue.
  double typical_gain = 1, largest_gain = 1;
};

// Network cohesion: a linear term with a ridge. Entry i has the covariates of row (i / inner) %
// rows.
class Covariates : public Extension {
 public:
  Covariates(Matrix design /* (rows, d) */, Index inner, double ridge, Index entries,
             const double* values /* (entries) */, const double* weights /* the same, or null */)
      : design_(std::move(design)), inner_(inner), entries_(entries), ridge_(ridge),
        values_(values), weights_(weights), rows_(Vector::Zero(design_.rows())) {
    require(design_.size() > 0 && inner > 0 && entries % (design_.rows() * inner) == 0 &&
                design_.allFinite() && ridge > 0,
            "expected finite covariates that tile the signal, and a positive ridge");
    sum_rows([](Index, double weight, double) { return weight; });
    lower_ = design_.transpose() * rows_.asDiagonal() * design_;
    lower_.diagonal() = lower_.diagonal().array() * (1 + 1e-12) + ridge;
    blas::cholesky(lower_);
  }

  Index size() const override { return design_.cols(); }
  Vector scaled(const Vector& e) const override { return lower_.transpose() * e; }
  Vector unscaled(const Vector& e) const override {
    Vector solved = e;
    blas::solve_lower(blas::kTransposed, lower_, solved);
    return solved;
  }

  void weigh(double* signal, Vector& e) override {
    const Vector coefficients = unscaled(e);
    rows_.noalias() = design_ * coefficients;
    sum_rows([=](Index i, double weight, double linear) {
      return signal[i] = weight * (signal[i] + linear);
    });
    e = design_.transpose() * rows_ + ridge_ * coefficients;
    blas::solve_lower(blas::kPlain, lower_, e);
  }

 private:
  // rows_[r] = the sum over that row's entries of term(entry, its weight, rows_[r]).
  template <class Term> void sum_rows(Term term) {
    const auto with = [&, y = values_](auto weight) {
      sum_entries([=](Index i, double given) {
        const double w = weight(i);
        return term(i, y[i] == y[i] ? w : 0.0, given);
      });
    };
    if (weights_) return with([weights = weights_](Index i) { return weights[i]; });
    with([](Index) { return 1.0; });
  }

  // The order of the sums does not depend on the thread count.
  template <class Term> void sum_entries(Term shared) {
    const Index rows = rows_.size(), period = rows * inner_, outer = entries_ / period;
    const Index depth = std::max<Index>(32, ceil_div(outer, 64)), slabs = ceil_div(outer, depth);
    const Index width = ceil_div(1024, inner_), strips = ceil_div(rows, width);
    sums_.setZero(rows, slabs);
    parallel_for(slabs * strips, 2.0 * entries_, [&](Index task) {
      const Term term = shared;  // a copy that stores cannot alias
      const Index slab = task / strips, first = task % strips * width;
      const Index last = std::min(rows, first + width);
      double* sums = sums_.col(slab).data();
      const double* given = rows_.data();
      for (Index o = slab * depth; o < std::min(outer, (slab + 1) * depth); ++o) {
        if (inner_ == 1) {
#pragma omp simd
          for (Index r = first; r < last; ++r) sums[r] += term(o * period + r, given[r]);
          continue;
        }
        for (Index r = first; r < last; ++r) {
          double sum = 0;
#pragma omp simd reduction(+ : sum)
          for (Index k = 0; k < inner_; ++k) sum += term(o * period + r * inner_ + k, given[r]);
          sums[r] += sum;
        }
      }
    });
    rows_ = sums_.rowwise().sum();
  }

  Matrix design_, sums_;
  Index inner_, entries_;
  double ridge_;
  const double *values_, *weights_;
  Vector rows_;
  Matrix lower_;  // the Cholesky factor of the design's weighted Gram matrix
};

// Noise that is AR(1) along the first axis, with unit variance, times a covariance between the
// nodes. The gaps of the nodes that have noise are free unknowns, which marginalises them exactly.
class Autoregression : public Extension {
 public:
  // `precision` is zero in the rows and columns of nodes that are never observed.
  Autoregression(double correlation, Matrix precision /* (nodes, nodes) */, Index steps,
                 const double* values /* (steps, nodes), C order */)
      : a_(steps > 1 ? correlation : 0), precision_(std::move(precision)),
        work_(precision_.rows(), steps) {
    const Index nodes = precision_.rows();
    require(std::abs(a_) < 1 && precision_.cols() == nodes && precision_.allFinite(),
            "expected a correlation between -1 and 1, and a square precision");
    const double middle = (1 + a_ * a_) / (1 - a_ * a_);
    for (Index i = 0; i < steps * nodes; ++i)
      if (values[i] != values[i] && precision_(i % nodes, i % nodes) > 0) gaps_.push_back(i);
    scale_ = Vector::NullaryExpr(size(), [&](Index g) {
      return 1 / std::sqrt(middle * precision_(gaps_[g] % nodes, gaps_[g] % nodes));
    });
    typical_gain = precision_.diagonal().mean();
    largest_gain =
        (1 + std::abs(a_)) / (1 - std::abs(a_)) * precision_.cwiseAbs().colwise().sum().maxCoeff();
  }

  Index size() const override { return length(gaps_); }
  Vector scaled(const Vector& e) const override { return e.cwiseQuotient(scale_); }
  Vector unscaled(const Vector& e) const override { return e.cwiseProduct(scale_); }

  void weigh(double* signal, Vector& e) override {
    const Index steps = work_.cols();
    for (Index g = 0; g < size(); ++g) signal[gaps_[g]] += scale_[g] * e[g];
    auto x = Matrix::Map(signal, work_.rows(), steps);
    parallel_ranges(steps, 128, 4 * work_.rows(), [&](Index first, Index count) {
      for (Index t = first; t < first + count; ++t) {  // the precision in time is tridiagonal
        const Index before = std::max<Index>(t - 1, 0), after = std::min(t + 1, steps - 1);
        const double left = t > before ? a_ : 0, right = t < after ? a_ : 0;
        work_.col(t) =
            ((1 + left * right) * x.col(t) - left * x.col(before) - right * x.col(after)) /
            (1 - a_ * a_);
      }
    });
    parallel_ranges(steps, 128, precision_.size() / 16.0, [&](Index first, Index count) {
      blas::gemm(1, blas::kPlain, precision_, blas::kPlain, work_.middleCols(first, count), 0,
                 x.middleCols(first, count));
    });
    for (Index g = 0; g < size(); ++g) e[g] = scale_[g] * signal[gaps_[g]];
  }

 private:
  double a_;
  Matrix precision_, work_;
  Indices gaps_;
  Vector scale_;
};

}  // namespace sensorsel
