// The kernel kriged Kalman filter: Algorithm 1 of Ioannidis, Romero and Giannakis.
//
// The signal is a trend, x[t] = A x[t - 1] + noise, plus an instantaneous part. Their covariances
// are the paper's kernels divided by its mu.
#pragma once

#include "sensorsel/core/norms.hpp"
#include "sensorsel/kalman/covariance.hpp"
#include "sensorsel/kalman/transition.hpp"

namespace sensorsel {

struct KalmanModel {
  Covariance state, instant;  // (n, n)
  Transition transition;      // over the whole state, whose first n entries are the trend
  double noise_variance = 0;  // 0 for the paper's: the number of nodes sampled in the slot
};

// Everything that a filter needs to go on, bit for bit.
struct KalmanState {
  Vector mean;
  Matrix covariance;  // plus frozen_steps times growth
  // Of the latest update: the nodes, the Cholesky factor L of their innovations' covariance, and
  // the predicted covariance's columns times inv(L)'. The gain is whitened inv(L).
  Indices sampled = {};
  Matrix lower = {}, whitened = {};
  bool repeatable = false;  // the model has not changed since that update
  bool frozen = false;
  Index frozen_steps = 0;
  Matrix growth = {};  // per step, of what a random walk's sensors never see; else empty
};

class KrigedKalman {
 public:
  KrigedKalman(KalmanModel model, KalmanState state)
      : model_(std::move(model)), state_(std::move(state)) {
    const Index n = nodes(), side = state_.mean.size();
    require(n > 0 && model_.instant.size() == n && side >= n && model_.transition.fits(side) &&
                state_.covariance.rows() == side && state_.covariance.cols() == side,
            "the kernels, the transition and the state differ in size");
    const Indices& sampled = state_.sampled;
    const Index count = length(sampled);
    require(std::all_of(sampled.begin(), sampled.end(), [=](Index i) { return 0 <= i && i < n; }) &&
                state_.lower.rows() == count && state_.lower.cols() == count &&
                state_.whitened.cols() == count &&
                (state_.whitened.rows() == side || !(state_.frozen || state_.repeatable)) &&
                (state_.growth.size() == 0 ||
                 (state_.growth.rows() == side && state_.growth.cols() == side)),
            "the state's latest update does not fit it");
    order_ = model_.transition.order(side);
    places_ = inverse_order(order_);
    take_covariance();
  }

  KalmanState state() const {
    KalmanState whole = state_;
    whole.covariance = covariance_.dense()(places_, places_);
    if (whole.whitened.rows() == length(places_))
      whole.whitened = state_.whitened(places_, Eigen::all);
    return whole;
  }
  const Indices& sampled() const { return state_.sampled; }
  Index nodes() const { return model_.state.size(); }
  auto trend() const { return state_.mean.head(nodes()); }
  const Vector& instant() const { return instant_; }
  const Vector& correction() const { return correction_; }  // of the predicted trend

  void set_kernels(Covariance state, Covariance instant) {
    require(state.size() == nodes() && instant.size() == nodes(),
            "the number of nodes cannot change");
    thaw();
    model_.state = std::move(state);
    model_.instant = std::move(instant);
    state_noise_is_tiled_ = false;
    state_.repeatable = false;
  }

  void restore(KalmanState state) {
    state_ = std::move(state);
    take_covariance();
    variance_.resize(0);
  }

  // One slot; NaN is unobserved. If it throws, the mean and covariance are as they were.
  void step(const Vector& readings) {
    require(readings.size() == nodes(), "expected one reading per node");
    Indices sampled;
    for (Index i = 0; i < nodes(); ++i)
      if (readings[i] == readings[i]) sampled.push_back(i);
    const Vector predicted = model_.transition * state_.mean;
    Vector innovation = readings(sampled) - predicted(sampled);
    require(innovation.allFinite() && predicted.allFinite(), kOverflow);

    if (state_.frozen && sampled == state_.sampled) {
      ++state_.frozen_steps;
    } else {
      thaw();
      update_covariance(std::move(sampled));
    }
    const auto lower = std::as_const(state_.lower).triangularView<Eigen::Lower>();
    lower.solveInPlace(innovation);
    Vector change;
    parallel_for(2, 2.0 * nodes() * innovation.size(), [&](Index task) {
      if (task == 0) {
        change = Vector(state_.whitened * innovation)(places_);
      } else {  // step S7, with the 1 / mu that (11) implies
        Vector weights = innovation;
        lower.transpose().solveInPlace(weights);
        instant_ = model_.instant.combine(state_.sampled, weights);
      }
    });
    state_.mean = predicted + change;
    correction_ = change.head(nodes());
  }

  // The variance of trend + instant at the latest slot, under that slot's model.
  Vector variance() {
    if (variance_.size() == 0) {
      Matrix kriged = model_.instant.columns(state_.sampled);
      parallel_whiten(kriged, state_.lower);
      const Vector own = covariance_.diagonal();
      variance_ = model_.instant.diagonal() - row_dots(kriged, kriged);
      for (Index i = 0; i < nodes(); ++i) variance_[i] += own[places_[i]];
      for (Index s = 0; s < kriged.cols(); ++s)
        for (Index i = 0; i < nodes(); ++i)
          variance_[i] -= 2 * kriged(i, s) * state_.whitened(places_[i], s);
    }
    if (state_.growth.size() == 0) return variance_.cwiseMax(0);
    return (variance_ + state_.frozen_steps * state_.growth.diagonal()).cwiseMax(0);
  }

 private:
  static constexpr const char* kOverflow =
      "a reading is infinite, or the state has overflowed: is the transition unstable?";

  void take_covariance() {
    if (state_.whitened.rows() == length(order_))
      state_.whitened = Matrix(std::as_const(state_).whitened(order_, Eigen::all));
    covariance_.assign(state_.covariance, order_);
    state_.covariance.resize(0, 0);
  }

  void thaw() {
    if (state_.growth.size() > 0)
      covariance_.assign(covariance_.dense() + state_.frozen_steps * state_.growth);
    state_.growth.resize(0, 0);
    state_.frozen = false;
    state_.frozen_steps = 0;
    variance_.resize(0);
  }

  void update_covariance(Indices sampled) {
    const Index count = length(sampled);
    if (!state_noise_is_tiled_)
      state_noise_.assign(model_.state.lower(workspace_.whole, workspace_.half), order_);
    state_noise_is_tiled_ = true;
    Indices rows = sampled;
    for (Index& row : rows) row = places_[row];
    model_.transition.propagate(covariance_, state_noise_, rows, workspace_, next_, columns_);
    const Vector before = next_.diagonal();
    require((before.array() < 1e150).all(), kOverflow);

    model_.instant.block(sampled, noise_);
    noise_.diagonal().array() += model_.noise_variance > 0 ? model_.noise_variance : count;
    std::vector<const double*> starts;
    for (Index row : rows) starts.push_back(columns_.at(row));
    // A noise far below the covariance's rounding needs a little help.
    for (double jitter = 0;; jitter = std::max(1e-15, 100 * jitter)) {
      require(jitter < 1e-5, "a kernel or the initial covariance is not positive semidefinite");
      lower_ = noise_;
      for (Index t = 0; t < count; ++t)
        for (Index s = t; s < count; ++s) lower_(s, t) += starts[s][t * Panels::kHeight];
      lower_.diagonal() *= 1 + jitter;
      if (blas::cholesky(lower_)) break;
    }
    if (((before - whiten_columns()).array() >= 1e-6 * before.array()).all()) {
      next_.downdate(columns_);
    } else {
      update_by_squares(rows, noise_);
    }

    const bool settled = state_.repeatable && sampled == state_.sampled && has_settled();
    if (settled && model_.transition.is_identity()) {
      state_.growth = next_.dense() - covariance_.dense();
      state_.growth(sampled, Eigen::all).setZero();
      state_.growth(Eigen::all, sampled).setZero();
    }
    std::swap(covariance_, next_);
    state_.lower.swap(lower_);
    state_.whitened.swap(whitened_);
    state_.sampled = std::move(sampled);
    state_.repeatable = true;
    state_.frozen = settled;
  }

  // Whitens columns_ by lower_, and copies them to whitened_. Returns the rows' sums of squares.
  Vector whiten_columns() {
    constexpr Index kHeight = Panels::kHeight;
    const Index side = next_.size(), count = columns_.cols();
    Vector squares(side);
    lower_panels_.assign(lower_);
    whitened_.resize(side, count);
    parallel_ranges(side, kHeight, count * (2 + count / 16.0), [&](Index first, Index size) {
      Panels::Panel panel = columns_[first];
      whiten_panel(panel, lower_panels_);
      Panels::Column sum = Panels::Column::Zero();
      for (Index s = 0; s < count; ++s) sum += panel.col(s).cwiseAbs2();
      squares.segment(first, size) = sum.head(size);
      for (Index s = 0; s < count; ++s) {
        const double* ahead = &whitened_(first, std::min(s + 8, count - 1));
        for (Index r : {0, 8, 16, 23}) __builtin_prefetch(ahead + std::min(r, size - 1), 1, 2);
        if (size == kHeight) {
          whitened_.col(s).segment<kHeight>(first) = panel.col(s);
        } else {
          std::copy_n(&panel(0, s), size, &whitened_(first, s));
        }
      }
    });
    return squares;
  }

  // When a variance falls by many orders, subtraction would leave rounding of either sign. Joseph's
  // form, as a sum of squares, is positive semidefinite whatever the rounding.
  void update_by_squares(const Indices& sampled, const Matrix& noise) {
    const auto root = [](Matrix m) -> Matrix {
      const Vector values = blas::eigh(m);
      return m * values.cwiseMax(0).cwiseSqrt().asDiagonal();
    };
    if (sampled.empty()) return;
    Matrix gain = whitened_, left = root(next_.dense()), right(gain.rows(), gain.cols());
    blas::times_lower(gain, invert_lower(lower_));
    parallel_gemm(-1, gain, blas::kPlain, Matrix(left(sampled, Eigen::all)), 1, left);
    parallel_gemm(1, gain, blas::kPlain, root(noise), 0, right);
    Matrix sum = Matrix::Zero(left.rows(), left.rows());
    update_triangle(Triangle::kLower, 1, left, left, sum);
    update_triangle(Triangle::kLower, 1, right, right, sum);
    next_.assign(sum);
  }

  // Whether the covariance has stopped changing. Under a random walk only the sampled nodes'
  // columns do; they alone make the gain, and the rest then grows by the same matrix at each step.
  bool has_settled() const {
    const Vector spread = next_.diagonal().cwiseAbs().cwiseSqrt();
    const auto steady = [&](Index j, Index rows) {
      for (Index i = 0; i < rows; ++i)
        if (!(std::abs(next_(i, j) - covariance_(i, j)) <= 1e-12 * spread[j] * spread[i]))
          return false;
      return true;
    };
    if (model_.transition.is_identity())
      return std::all_of(state_.sampled.begin(), state_.sampled.end(),
                         [&](Index j) { return steady(j, next_.size()); });
    for (Index j = 0; j < next_.size(); ++j)
      if (!steady(j, j + 1)) return false;
    return true;
  }

  KalmanModel model_;
  // The covariances, and the rows of whitened ones, are in the transition's order. The identity's
  // is the plain one.
  Indices order_, places_;
  KalmanState state_;  // but for its covariance
  TiledSymmetric covariance_, next_, state_noise_;
  bool state_noise_is_tiled_ = false;
  Vector instant_, correction_, variance_;
  Matrix noise_, lower_, whitened_;
  Panels lower_panels_, columns_;  // the latter holds next_'s sampled columns
  Transition::Workspace workspace_;
};

}  // namespace sensorsel
