// Variance greedy: each step adds the sensor that lowers the total conditional variance most.
#pragma once

#include <functional>
#include <memory>

#include "sensorsel/core/norms.hpp"
#include "sensorsel/core/products.hpp"
#include "sensorsel/greedy/noisy_basis.hpp"
#include "sensorsel/greedy/ratio_greedy.hpp"
#include "sensorsel/square_factor.hpp"

namespace sensorsel {
namespace detail {

// With r_i the residual of row i and G the weighted sum of r_i r_i', sensor i gains
// r_i' G r_i / (|r_i|^2 + v_i). G from any earlier step gives the same value, so it is formed
// again only when so little variance is left that its rounding would matter.
class VarianceCriterion {
 public:
  struct Scratch {
    Matrix residuals, coordinates, product;
  };

  using GramSource = std::function<Matrix(const Matrix& residual_map)>;

  // `source` gives G where `factor` is not all of the candidates.
  VarianceCriterion(const Rows& factor, const Vector& squared_norms, const Vector& noise_variance,
                    const Vector& weights, Index capacity, double resolution,
                    GramSource source = {})
      : factor_(factor), norms_(squared_norms), noise_(noise_variance), weights_(weights),
        basis_(factor.cols(), capacity), resolution_(resolution), source_(std::move(source)) {
    form_gram();
  }

  std::vector<Rows> inputs() const { return {factor_}; }
  bool cheap_steps() const { return factor_.rows() > 8 * factor_.cols(); }
  bool next_phase() { return false; }

  void prepare() {
    if (left_ < 1e-2 * trace_) form_gram();
  }

  // The numerator is r' G r, over the leading entries of the residual r.
  Maps maps() const {
    Matrix gram = *half_gram_;
    gram.diagonal() *= 2;
    return {basis_.residual_map(), gram, {}};
  }

  void rescore(RowSet set, Scratch& s, Ratios& ratios) const {
    const Index side = half_gram_->rows();
    basis_.orthogonalise(factor_, set, s.residuals, s.coordinates);
    const Vector lengths = row_dots(s.residuals, s.residuals);
    s.product = s.residuals.leftCols(side);
    if (set.count == 1) {  // BLAS would spend longer packing G than multiplying
      const Vector r = s.product.transpose();
      s.product = (half_gram_->triangularView<Eigen::Lower>() * r).transpose();
    } else {
      blas::times_lower(s.product, *half_gram_);
    }
    const Vector halves = row_dots(s.product, s.residuals);
    for (Index m = 0; m < set.count; ++m) {
      const Index i = set[m];
      ratios.num[i] = 2 * halves[m];
      ratios.den[i] = spent(i, lengths[m]) ? kInfinity : lengths[m] + noise_[i];
      ratios.den_error[i] = kRounding * (std::sqrt(norms_[i] * lengths[m]) + noise_[i]);
      ratios.num_error[i] = kRounding * std::sqrt(norms_[i] * lengths[m]) * trace_;
    }
  }

  Step add(Index j) {
    Step step;
    step.index = j;
    Vector residual = basis_.lift(factor_.row(j));
    basis_.orthogonalise(residual);
    if (spent(j, residual.squaredNorm())) return step;

    const Index side = half_gram_->rows(), cols = factor_.cols();
    const Vector q = residual / std::sqrt(residual.squaredNorm() + noise_[j]);
    Vector pulled = Vector::Zero(q.size());  // G q
    pulled.head(side).noalias() = half_gram_->selfadjointView<Eigen::Lower>() * q.head(side);
    pulled.head(side) += half_gram_->diagonal().cwiseProduct(q.head(side));
    step.gain = std::max(q.dot(pulled), 0.0);
    basis_.orthogonalise(pulled);
    basis_.append(residual, noise_[j]);

    step.directions.resize(cols, 2);
    step.directions << q.head(cols), pulled.head(cols);
    step.update = {step.gain, -2, 0};
    left_ -= step.gain;
    step.restart = left_ < 1e-6 * trace_;
    return step;
  }

 private:
  void form_gram() {
    Matrix gram =
        source_ ? source_(basis_.residual_map())
                : sum_of_squares(basis_.dimension(), factor_.rows(), blas::kTransposed,
                                 [&](Index first, Index count, Matrix& tile) {
                                   Matrix coordinates;
                                   basis_.orthogonalise(factor_, {first, count}, tile, coordinates);
                                   if (weights_.size() == 0) return;
                                   const Vector roots = weights_.segment(first, count).cwiseSqrt();
                                   tile.array().colwise() *= roots.array();
                                 });
    require(gram.rows() == basis_.dimension() && gram.cols() == gram.rows(),
            "G has the wrong size");
    left_ = trace_ = gram.trace();
    gram.diagonal() /= 2;  // so that r' G r = 2 r' tril(G) r, at half the work
    half_gram_ = std::make_shared<const Matrix>(std::move(gram));
  }

  bool spent(Index i, double squared_residual) const {
    return squared_residual <= resolution_ * resolution_ * norms_[i];
  }

  const Rows& factor_;
  const Vector &norms_, &noise_, &weights_;
  NoisyBasis basis_;
  double resolution_;
  GramSource source_;
  std::shared_ptr<const Matrix> half_gram_;
  double trace_ = 0, left_ = 0;  // the total variance when G was formed, and now
};

}  // namespace detail

// The covariance is factor factor'. Each gain is the fall in the weighted sum of all variances.
inline Selection variance_greedy(const Rows& factor /* (n, T) */, Index n_sensors,
                                 const Vector& noise_variance = {} /* (n), or empty for 0 */,
                                 const Vector& weights = {} /* (n), or empty for 1 */,
                                 const Constraints& constraints = {}) {
  const Index n = factor.rows();
  require(n > 0 && factor.cols() > 0, "factor is empty");
  for (const Vector* given : {&noise_variance, &weights})
    require(
        given->size() == 0 || (given->size() == n && given->allFinite() && given->minCoeff() >= 0),
        "noise_variance and weights need one finite entry >= 0 per candidate");
  Candidates candidates(n, n_sensors, constraints);
  const Vector norms = checked_squared_norms(factor, "factor");
  const Vector noise = noise_variance.size() > 0 ? noise_variance : Vector::Zero(n);
  const Matrix square = factor.cols() > n ? square_factor(factor) : Matrix();
  const Rows rows = square.size() > 0 ? Rows(square) : factor;
  detail::VarianceCriterion criterion(rows, norms, noise, weights, n_sensors, factor.resolution());
  return RatioGreedy(criterion, candidates).run();
}

}  // namespace sensorsel
