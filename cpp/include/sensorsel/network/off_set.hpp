// A set of switched-off sensors, and what adding each other sensor to it would cost.
#pragma once

#include <memory>

#include "sensorsel/network/precision.hpp"

namespace sensorsel {

// Switching a sensor off is a block step of a Cholesky factorisation of P:
//   P -= L L',  M -= L G' + G L'.
// Only the diagonal blocks take it at once. The columns of L and G wait, and are applied to the
// few columns that are read. A copy shares the large matrices, so a search can branch cheaply.
class OffSet {
 public:
  // `tracked` keeps the residuals' weights, which total_error() and added_error() need.
  OffSet(const NetworkModel& model, Index capacity, bool tracked, bool few_columns)
      : model_(&model), n_(model.sensors()), depth_(model.depth()), tracked_(tracked),
        few_columns_(few_columns), is_off_(n_, false), p_blocks_(depth_, model.side()),
        m_blocks_(depth_, model.side()) {
    factorise();
    if (!tracked) return;
    weights_.resize(model.side(), capacity);
    if (!plain_) coupling_.resize(model.side(), capacity);
  }

  const Indices& off() const { return off_; }
  bool is_off(Index i) const { return is_off_[i]; }
  double total_error() const { return total_; }
  Index waiting() const { return waiting_; }

  // (side, off): residual s is weights.col(s)' x, with 1 on the sensor's own present value.
  MatrixView weights() const { return weights_.leftCols(length(off_)); }

  // Each sensor's own error if it went off now, or with `total` the growth of the whole set's.
  // Sensors that are off get infinity.
  Vector errors(bool total) const {
    Vector result(n_);
    const Index count = total ? length(off_) : 0;
    if (depth_ == 1) {
      parallel_ranges(n_, 512, 1 + count, [&](Index first, Index size) {
        Eigen::ArrayXd squares = Eigen::ArrayXd::Ones(size), cross = Eigen::ArrayXd::Zero(size);
        for (Index s = 0; s < count; ++s) {
          const auto w = weights_.col(s).segment(first, size).array();
          squares += w * w;
          if (!plain_) cross += w * coupling_.col(s).segment(first, size).array();
        }
        const auto p = Eigen::ArrayXd::Map(&p_blocks_(0, first), size);
        const auto m = Eigen::ArrayXd::Map(&m_blocks_(0, first), size);
        result.segment(first, size) = (squares * m / p - 2 * cross) / p;
      });
    } else {
      parallel_ranges(n_, 16, 4 * depth_ * depth_ * (depth_ + count), [&](Index first, Index size) {
        for (Index i = first; i < first + size; ++i)
          if (!is_off_[i]) result[i] = error(i, count);
      });
    }
    for (Index i : off_) result[i] = kInfinity;
    return result;
  }

  double added_error(Index i) const { return error(i, length(off_)); }

  void switch_off(Index sensor) {
    if (tracked_) total_ += added_error(sensor);
    Matrix p, m;
    precision_->columns(sensor, p, m);
    const auto l_done = l_.leftCols(waiting_), g_done = g_.leftCols(plain_ ? 0 : waiting_);
    const Matrix l_own = rows_of(sensor, l_done);
    parallel_gemm(-1, l_done, blas::kTransposed, l_own, 1, p);
    if (!plain_) {
      parallel_gemm(-1, l_done, blas::kTransposed, rows_of(sensor, g_done), 1, m);
      parallel_gemm(-1, g_done, blas::kTransposed, l_own, 1, m);
    }

    Matrix root = rows_of(sensor, p);
    require(blas::cholesky(root), "the problem is too close to singular: use a larger ridge");
    root = invert_lower(root);
    if (l_.cols() < waiting_ + depth_) {
      l_.conservativeResize(p.rows(), waiting_ + depth_ + std::min<Index>(waiting_, 64));
      if (!plain_) g_.conservativeResize(l_.rows(), l_.cols());
    }
    auto l = l_.middleCols(waiting_, depth_);
    blas::gemm(1, blas::kPlain, p, blas::kTransposed, root, 0, l);
    Matrix g, pivot;  // M's columns and its diagonal block, whitened like L
    if (!plain_) {
      g.resize(p.rows(), depth_);
      blas::gemm(1, blas::kPlain, m, blas::kTransposed, root, 0, g);
      pivot = root * rows_of(sensor, g);
      g_.middleCols(waiting_, depth_) = g;
      blas::gemm(-0.5, blas::kPlain, l, blas::kPlain, pivot, 1, g_.middleCols(waiting_, depth_));
    }
    if (tracked_) update_weights(sensor, root, l, g, pivot);
    off_.push_back(sensor);
    is_off_[sensor] = true;
    const bool drifted = update_blocks();
    waiting_ += depth_;
    if (drifted) restart();
  }

  // Applies the waiting columns to the large matrices. No copy may be using them.
  void flush() {
    precision_->downdate(l_.leftCols(waiting_), g_.leftCols(plain_ ? 0 : waiting_));
    waiting_ = 0;
  }

 private:
  Matrix rows_of(Index sensor, const MatrixView& matrix) const {
    return matrix(Eigen::seqN(sensor, depth_, n_), Eigen::all);
  }

  // The error of sensor i, plus the growth of that of the first `count` switched-off sensors.
  double error(Index i, Index count) const {
    Matrix w(depth_, 1 + count);
    w.col(0) = Vector::Unit(depth_, 0);
    if (count > 0) w.rightCols(count) = rows_of(i, weights_.leftCols(count));
    Matrix lower = p_blocks_.middleCols(i * depth_, depth_);
    blas::cholesky(lower);
    blas::solve_lower(blas::kPlain, lower, w);
    blas::solve_lower(blas::kTransposed, lower, w);
    double sum = w.cwiseProduct(m_blocks_.middleCols(i * depth_, depth_) * w).sum();
    if (count > 0 && !plain_)
      sum -= 2 * w.rightCols(count).cwiseProduct(rows_of(i, coupling_.leftCols(count))).sum();
    return sum;
  }

  // coupling_ is P A weights_, which is zero on the kept rows for plain least squares.
  void update_weights(Index sensor, const Matrix& root, const MatrixView& l, const Matrix& g,
                      const Matrix& pivot) {
    const Index count = length(off_) + 1;
    auto weights = weights_.leftCols(count);
    weights.rightCols(1).setZero();
    Matrix lost = root * rows_of(sensor, weights);
    lost.rightCols(1) = -root.col(0);
    parallel_gemm(-1, l, blas::kPlain, lost, 1, weights);
    if (plain_) return;
    auto coupling = coupling_.leftCols(count);
    coupling.rightCols(1).setZero();
    Matrix left(l.rows(), 2 * depth_), right(2 * depth_, count);
    left << g, l;
    right << lost, root * rows_of(sensor, coupling) - pivot * lost;
    parallel_gemm(-1, left, blas::kPlain, right, 1, coupling);
  }

  // Applies the newest columns to the diagonal blocks. Returns whether one has shrunk so far that
  // the rounding of its first value shows.
  bool update_blocks() {
    std::atomic<bool> drifted{false};
    constexpr Index kChunk = 64;
    parallel_ranges(n_, kChunk, 4 * depth_ * depth_ * depth_, [&](Index first, Index size) {
      for (Index b = 0; b < depth_; ++b)
        for (Index a = b; a < depth_; ++a) {
          double p[kChunk] = {}, m[kChunk] = {};
          for (Index c = waiting_; c < waiting_ + depth_; ++c) {
            const double *la = &l_(a * n_ + first, c), *lb = &l_(b * n_ + first, c);
            for (Index i = 0; i < size; ++i) p[i] += la[i] * lb[i];
            if (plain_) continue;
            const double *ga = &g_(a * n_ + first, c), *gb = &g_(b * n_ + first, c);
            for (Index i = 0; i < size; ++i) m[i] += la[i] * gb[i] + ga[i] * lb[i];
          }
          for (Index i = 0, at = first * depth_; i < size; ++i, at += depth_) {
            p_blocks_(b, at + a) = p_blocks_(a, at + b) -= p[i];
            m_blocks_(b, at + a) = m_blocks_(a, at + b) -= plain_ ? p[i] : m[i];
          }
        }
      for (Index i = first; i < first + size; ++i)
        if (!is_off_[i] && !(p_blocks_(0, i * depth_) >= 1e-9 * p_start_[i] &&
                             m_blocks_(0, i * depth_) >= 1e-9 * m_start_[i]))
          drifted = true;
    });
    return drifted;
  }

  void factorise() {
    precision_.reset();
    precision_ = std::make_shared<Precision>(*model_, off_, few_columns_);
    plain_ = precision_->plain();
    waiting_ = 0;
    l_.resize(model_->side(), 0);
    g_.resize(model_->side(), 0);
    parallel_ranges(n_, 8, model_->side(), [&](Index first, Index count) {
      for (Index i = first; i < first + count; ++i)
        precision_->blocks(i, p_blocks_.middleCols(i * depth_, depth_),
                           m_blocks_.middleCols(i * depth_, depth_));
    });
    p_start_ = Matrix::Map(p_blocks_.data(), depth_ * depth_, n_).row(0);
    m_start_ = Matrix::Map(m_blocks_.data(), depth_ * depth_, n_).row(0);
    // A sensor that is predicted perfectly has no digits to lose.
    m_start_ = (m_start_.array() > 1e-3 * m_start_.mean()).select(m_start_, -kInfinity);
  }

  void restart() {
    factorise();
    if (!tracked_) return;
    const Index count = length(off_);
    Matrix product(model_->side(), count);
    for (Index s = 0; s < count; ++s) model_->read_kernel(0, off_[s], product.col(s));
    auto weights = weights_.leftCols(count);
    weights = -precision_->times(product);
    for (Index s = 0; s < count; ++s) weights(off_[s], s) = 1;
    multiply(model_->covariance, weights, product);
    total_ = weights.cwiseProduct(product).sum();
    if (!plain_) coupling_.leftCols(count) = precision_->times(product);
  }

  const NetworkModel* model_;
  Index n_, depth_, waiting_ = 0;
  bool tracked_, few_columns_, plain_ = false;
  std::shared_ptr<Precision> precision_;
  Indices off_;
  std::vector<char> is_off_;
  Matrix p_blocks_, m_blocks_, l_, g_, weights_, coupling_;
  Vector p_start_, m_start_;
  double total_ = 0;
};

}  // namespace sensorsel
