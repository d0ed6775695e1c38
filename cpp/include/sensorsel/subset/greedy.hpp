// Greedy on the expected error (13) of Coutino, Chepuri and Leus, by rank-one updates.
#pragma once

#include "sensorsel/subset/shortlist.hpp"

namespace sensorsel {

// A step needs K and C times the winner's columns. Those products do not depend on the sensors
// chosen so far, so they are made for several likely winners at once, and kept until needed.
class SubsetGreedy {
 public:
  SubsetGreedy(const SubsetProblem& problem, Candidates& candidates)
      : problem_(problem), candidates_(candidates), n_(problem.size()), k_(problem.kernel),
        c_(problem.second_moment), scores_(k_, c_), floor_(1e-13 * scores_.moment.abs().mean()) {
    const Index capacity = std::min(candidates.wanted(), std::max<Index>(32, n_ / 4));
    for (Matrix* m : {&u_, &g_, &ku_, &crossed_}) m->resize(n_, capacity);
    note_start();
  }

  Selection run() {
    while (!candidates_.done()) {
      check_interrupt();
      const Vector& priority = candidates_.priority();
      const Vector gains = scores_.gains(problem_.ridge);
      const Vector ranked = (priority.array() > 0).select(gains.cwiseProduct(priority), -kInfinity);
      Index j = candidates_.forced(candidates_.taken());
      if (j < 0) j = first_best(ranked, floor_ * priority[std::max<Index>(first_best(ranked), 0)]);
      require(j >= 0, "the errors are not finite: use a larger ridge");
      if (size_ == u_.cols() || (size_ > 0 && rounding() > 1e-7 * std::abs(gains[j]) + floor_)) {
        restart();
        continue;
      }
      candidates_.take(j);
      selection_.indices.push_back(j);
      selection_.gains.push_back(gains[j]);
      if (candidates_.done()) break;
      if (place_of(cached_, j) < 0) fetch(guess(j, ranked));
      add(j);
    }
    return selection_;
  }

 private:
  static constexpr Index kGuesses = 16;

  void note_start() {
    largest_mixed_ = scores_.mixed.abs().maxCoeff();
    largest_squared_ = scores_.squared.maxCoeff();
  }

  // How far the updates can have put an open point's gain off.
  double rounding() const {
    const Eigen::ArrayXd d = scores_.pivots(problem_.ridge);
    const Eigen::ArrayXd reach = (largest_mixed_ + largest_squared_ * scores_.moment.abs() / d) / d;
    return 1e-15 * (candidates_.priority().array() > 0).select(reach, 0).maxCoeff();
  }

  // Forms the conditional matrices, and goes on from them as if they were the inputs.
  void restart() {
    SubsetFit(problem_, selection_.indices).conditionals(problem_, own_k_, own_c_);
    k_ = own_k_;
    c_ = own_c_;
    scores_ = SubsetScores(k_, c_);
    note_start();
    size_ = 0;
    cached_.clear();
  }

  // A leader stays one until a sensor nearby takes away its variance.
  Indices guess(Index j, const Vector& ranked) const {
    const Index count = std::min(kGuesses, candidates_.wanted() - candidates_.taken());
    if (n_ < 512) return {j};
    if (candidates_.forced(candidates_.taken()) >= 0) {
      Indices known{j};
      for (Index step = candidates_.taken(); length(known) < count && candidates_.forced(step) >= 0;
           ++step)
        known.push_back(candidates_.forced(step));
      return known;
    }
    const Indices rows = leaders(ranked, j, 512);
    ShortCholesky local(k_, u_.leftCols(size_), scores_.pivots(problem_.ridge), rows, 4 * count);
    const Eigen::ArrayXd before = local.pivots;
    Indices found = guess_winners(rows, 4 * count, [&](Index place) -> Vector {
      local.take(place, problem_.ridge);
      return ranked(rows).array() * (local.pivots / before).square().square();
    });
    const auto known = [&](Index i) { return place_of(cached_, i) >= 0; };
    found.erase(std::remove_if(found.begin(), found.end(), known), found.end());
    found.resize(std::min(count, length(found)));
    return found;
  }

  // K K[:, j] and K C[:, j] + C K[:, j], for each j.
  void fetch(const Indices& wanted) {
    if (length(cached_) > std::max(kGuesses, n_ / 8)) cached_.clear();
    const Index count = length(wanted);
    Matrix columns(n_, 2 * count), by_k(n_, 2 * count), by_c(n_, count);
    columns << columns_of(k_, wanted), columns_of(c_, wanted);
    multiply(k_, columns, by_k);
    multiply(c_, columns.leftCols(count), by_c);
    for (Index m = 0; m < count; ++m) {
      cached_.push_back(wanted[m]);
      products_.resize(cached_.size());
      products_.back().resize(n_, 2);
      products_.back() << by_k.col(m), by_k.col(count + m) + by_c.col(m);
    }
    ++selection_.passes;
  }

  void add(Index j) {
    const auto u_done = u_.leftCols(size_), g_done = g_.leftCols(size_);
    if (scores_.kernel[j] < -1e-6 * problem_.kernel(j, j)) refuse_indefinite("kernel");
    const double pivot = std::max(scores_.kernel[j], 0.0) + problem_.ridge, root = std::sqrt(pivot);
    const double own = scores_.moment[j] / (2 * pivot);
    // Columns j of Kc and E, and the inputs' products with them.
    Matrix columns(n_, 2), rows(size_, 2), products = products_[place_of(cached_, j)];
    columns << columns_of(k_, {j}), columns_of(c_, {j});
    rows << u_done.row(j).transpose(), g_done.row(j).transpose();
    subtract(u_done, g_done, rows, columns);
    subtract(ku_.leftCols(size_), crossed_.leftCols(size_), rows, products);
    columns /= root;
    products /= root;
    columns.col(1) -= own * columns.col(0);
    products.col(1) -= own * products.col(0);
    u_.col(size_) = columns.col(0);
    g_.col(size_) = columns.col(1);
    ku_.col(size_) = products.col(0);
    crossed_.col(size_) = products.col(1);
    // From the inputs' products to the conditionals'.
    parallel_ranges(size_, 16, 2 * n_, [&](Index first, Index count) {
      for (Index s = first; s < first + count; ++s) {
        rows(s, 0) = u_.col(s).dot(columns.col(0));
        rows(s, 1) = u_.col(s).dot(columns.col(1)) + g_.col(s).dot(columns.col(0));
      }
    });
    subtract(u_done, g_done, rows, products);
    scores_.update(-1, columns.col(0), columns.col(1), products.col(0), products.col(1));
    ++size_;
  }

  // out -= [a x, a y + b x], with [x, y] = rows.
  static void subtract(const MatrixView& a, const MatrixView& b, const Matrix& rows, Matrix& out) {
    parallel_ranges(a.rows(), 640, 2 * a.cols(), [&](Index first, Index count) {
      double *x = &out(first, 0), *y = &out(first, 1);
      for (Index s = 0; s < a.cols(); ++s) {
        const double *left = a.col(s).data() + first, *right = b.col(s).data() + first;
        const double p = rows(s, 0), q = rows(s, 1);
#pragma omp simd
        for (Index i = 0; i < count; ++i) {
          x[i] -= p * left[i];
          y[i] -= q * left[i] + p * right[i];
        }
      }
    });
  }

  const SubsetProblem& problem_;
  Candidates& candidates_;
  Index n_, size_ = 0;
  Rows k_, c_;  // the inputs, or the conditionals at the latest restart
  Matrix own_k_, own_c_;
  SubsetScores scores_;
  double floor_, largest_mixed_ = 0, largest_squared_ = 0;
  Matrix u_, g_, ku_, crossed_;  // since then: U, G, k_ U, and k_ G + c_ U
  Indices cached_;
  std::vector<Matrix> products_;
  Selection selection_;
};

}  // namespace sensorsel
