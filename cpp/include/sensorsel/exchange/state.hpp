// A set of sensors within a pool, whose scores follow as candidates are added and dropped.
#pragma once

#include <optional>
#include <utility>

#include "sensorsel/exchange/scores.hpp"
#include "sensorsel/greedy/sweep.hpp"

namespace sensorsel::exchange {

// Every row's covariance with a combination of rows, and its product with it under the objective.
class Products {
 public:
  Products(const Problem& problem, const Pool& pool)
      : pool_(pool), targets_(problem.objective.targets), known_(pool.rows.rows()) {}

  // (rows, 2), without the noise and the penalties. `work` counts the elements that are read.
  void direct(const Indices& rows, const Vector& weights, Matrix& out, double& work) const {
    const Index cols = targets_.rows();
    Matrix directions = Matrix::Zero(cols, 2);
    const Matrix own = gathered(pool_.rows, rows);
    for (Index j = 0; j < cols; ++j) directions(j, 0) = own.col(j).dot(weights);
    for (Index t = 0; t < targets_.cols(); ++t) {
      const double along = targets_.col(t).dot(directions.col(0));
      add_scaled(along, &targets_(0, t), &directions(0, 1), cols);
    }
    out.resize(pool_.rows.rows(), 2);
    project({pool_.rows}, directions, out);
    work += targets_.rows() * (out.rows() + 2.0 * targets_.cols());
  }

  // The same from each row's own products, which are kept. Quicker, but the sum cancels.
  void summed(const Indices& rows, const Vector& weights, Matrix& out, double& work) {
    if (!std::exchange(started_, true)) fetch(rows, work);
    out.setZero(pool_.rows.rows(), 2);
    for (Index s = 0; s < length(rows); ++s) {
      Matrix& own = known_[rows[s]];
      if (own.size() == 0) direct({rows[s]}, Vector::Ones(1), own, work);
      add_scaled(weights[s], own.data(), out.data(), out.size());
    }
    work += out.size() * weights.size();
  }

 private:
  // Many rows' own products at once.
  void fetch(const Indices& rows, double& work) {
    using blas::kPlain, blas::kTransposed;
    if (pool_.copy.size() == 0) return;
    const Index n = pool_.rows.rows(), count = length(rows), cols = targets_.rows();
    work += count * cols * (n + 2.0 * targets_.cols());
    const Matrix own = gathered(pool_.rows, rows);
    Matrix along(count, targets_.cols()), pulled(count, cols), plain(n, count), weighted(n, count);
    parallel_gemm(1, own, kPlain, targets_, 0, along);
    parallel_gemm(1, along, kTransposed, targets_, 0, pulled);
    parallel_gemm(1, pool_.copy, kTransposed, own, 0, plain);
    parallel_gemm(1, pool_.copy, kTransposed, pulled, 0, weighted);
    for (Index s = 0; s < count; ++s) {
      Matrix& both = known_[rows[s]];
      both.resize(n, 2);
      std::copy_n(&plain(0, s), n, &both(0, 0));
      std::copy_n(&weighted(0, s), n, &both(0, 1));
    }
  }

  const Pool& pool_;
  const Matrix& targets_;
  std::vector<Matrix> known_;
  bool started_ = false;
};

// Candidates are numbered as in the pool. A copy is a snapshot; copies share `products` and `work`.
class State {
 public:
  // There is room for `most` candidates. With `reuse`, rows' products are kept where that is safe.
  State(const Problem& problem, const Pool& pool, Products& products, double& work, Indices chosen,
        Index most, bool reuse)
      : problem_(&problem), pool_(&pool), products_(&products), work_(&work), reuse_(reuse),
        chosen_(std::move(chosen)) {
    Indices sizes(pool.count());
    for (Index g = 0; g < pool.count(); ++g) sizes[g] = pool.size(g);
    most = std::min(most, pool.count());
    std::nth_element(sizes.begin(), sizes.begin() + most, sizes.end(), std::greater<>());
    capacity_ = std::accumulate(sizes.begin(), sizes.begin() + most, Index{0});
    for (Index g : chosen_)
      for (Index i = pool.first[g]; i < pool.first[g + 1]; ++i) rows_.push_back(i);
    refresh();
  }

  const Indices& chosen() const { return chosen_; }
  // Infinite once the readings are too nearly dependent; nothing else may then be called.
  double error() const { return error_; }
  double exact_error() const { return Conditional(*problem_, *pool_, rows_).error; }

  // Computes everything from scratch.
  void refresh() {
    const Conditional given(*problem_, *pool_, rows_);
    error_ = refreshed_ = given.error;
    if (!given.exists()) return;
    const Index count = length(rows_);
    summing_ = reuse_ && error_ > 1e-4 * problem_->total;
    const double rounding = 1e-14 * (summing_ ? problem_->total : std::max(error_, 0.0));
    scores_.emplace(*pool_, given, capacity_, rounding);
    *work_ += 0.25 * given.maps.size() * (pool_->rows.rows() + 2 * count);
    precision_.setZero(capacity_, capacity_);
    dual_gram_.setZero(capacity_, capacity_);
    precision_.topLeftCorner(count, count) = given.precision;
    dual_gram_.topLeftCorner(count, count) = given.dual_gram;
    for (Index s = 0; s < count; ++s) {  // a reading has no residual
      for (Index t = 0; t < count; ++t) {
        scores_->coefficients(rows_[t], s) = s == t;
        scores_->cross(rows_[t], s) = 0;
      }
    }
    std::vector<char> is_chosen(pool_->count());
    for (Index g : chosen_) is_chosen[g] = true;
    for (Index g = 0, corner = 0; g < pool_->count(); ++g) {
      const Index side = pool_->size(g);
      if (is_chosen[g]) {
        std::fill_n(&scores_->blocks.den[corner], side * side, 0.0);
        std::fill_n(&scores_->blocks.num[corner], side * side, 0.0);
        for (Index p = 0; p < side; ++p)
          scores_->blocks.num[corner + p * (side + 1)] =
              -rounding * pool_->norms[pool_->first[g] + p];
      }
      corner += side * side;
    }
    steps_ = 0;
  }

  // Whether the updates have lost too many digits.
  bool stale() const {
    return steps_ > 256 + 8 * length(rows_) ||
           (error_ < 1e-3 * refreshed_ && refreshed_ > 1e-14 * problem_->total);
  }

  Removal removal(Index candidate) const {
    const Index first = pool_->first[candidate], size = pool_->size(candidate);
    Indices slots(size);
    for (Index p = 0; p < size; ++p) slots[p] = slot_of(first + p);
    return {precision_, dual_gram_, std::move(slots), pool_->bonus.segment(first, size).sum()};
  }

  // The chosen candidates get minus infinity.
  Vector& gains(const Removal* removal, Scores::Scratch& scratch) const {
    Vector& gains = scores_->gains(*pool_, removal, scratch);
    for (Index g : chosen_) gains[g] = -kInfinity;
    const double each = pool_->singles() ? 8 : 40 * (removal ? length(removal->slots) + 1 : 1);
    *work_ += each * scores_->blocks.num.size() + 1000;
    return gains;
  }

  // How much two chosen candidates tell about each other, given the rest.
  double coupling(Index g, Index h) const {
    const Index s = slot_of(pool_->first[g]), t = slot_of(pool_->first[h]);
    return std::abs(precision_(s, t)) / std::sqrt(precision_(s, s) * precision_(t, t));
  }

  void add(Index candidate) {
    for (Index i = pool_->first[candidate]; i < pool_->first[candidate + 1]; ++i) add_row(i);
    chosen_.push_back(candidate);
  }

  // `in` takes the place of `out` in the order of `chosen`.
  void swap(Index out, Index in) {
    for (Index i = pool_->first[out]; i < pool_->first[out + 1]; ++i) drop_row(i);
    for (Index i = pool_->first[in]; i < pool_->first[in + 1]; ++i) add_row(i);
    *std::find(chosen_.begin(), chosen_.end(), out) = in;
  }

 private:
  Index slot_of(Index row) const {
    return std::find(rows_.begin(), rows_.end(), row) - rows_.begin();
  }

  // out -= x a + y b
  static void subtract_two(double x, const Vector& a, double y, const Vector& b, double* out) {
    const double *first = a.data(), *second = b.data();
    const Index count = a.size();
#pragma omp simd
    for (Index i = 0; i < count; ++i) out[i] -= x * first[i] + y * second[i];
  }

  static Vector plus(Vector a, double scale, const Vector& b) {
    add_scaled(scale, b.data(), a.data(), a.size());
    return a;
  }

  // coefficients -= a u', and cross -= a v' + b w', over the first u.size() columns.
  void update(const Vector& a, const Vector& b, const Vector& u, const Vector& v, const Vector& w) {
    const Index n = a.size();
    parallel_ranges(u.size(), 16, n / 2.0, [&](Index first, Index count) {
      for (Index s = first; s < first + count; ++s) {
        add_scaled(-u[s], a.data(), &scores_->coefficients(0, s), n);
        subtract_two(v[s], a, w[s], b, &scores_->cross(0, s));
      }
    });
    *work_ += 3.0 * (n + u.size()) * u.size() + 5000;
    ++steps_;
  }

  // The residual of row c becomes known.
  void add_row(Index c) {
    const Index count = length(rows_);
    Vector a(count), b(count), weights = Vector::Ones(count + 1);
    for (Index s = 0; s < count; ++s) {
      a[s] = scores_->coefficients(c, s);
      b[s] = scores_->cross(c, s);
      weights[s] = -a[s];
    }
    rows_.push_back(c);
    Matrix products;
    if (summing_) {
      products_->summed(rows_, weights, products, *work_);
    } else {
      products_->direct(rows_, weights, products, *work_);
    }
    for (Index s = 0; s <= count; ++s) {
      products(rows_[s], 0) += weights[s] * pool_->noise[rows_[s]];
      products(rows_[s], 1) -= weights[s] * pool_->penalty[rows_[s]];
    }
    // From rows to their residuals; for l, this takes out what rounding has left of the readings.
    Vector l = products.col(0), h = products.col(1);
    for (Index s = 0; s < count; ++s) {
      add_scaled(-products(rows_[s], 0), &scores_->coefficients(0, s), l.data(), l.size());
      add_scaled(-products(rows_[s], 1), &scores_->coefficients(0, s), h.data(), h.size());
    }
    const double den = std::max(l[c], pool_->noise[c]), num = h[c];
    l /= den;
    l[c] = 1;
    error_ -= num / den + pool_->bonus[c];

    const Vector minus_h = -h, g = plus(h, -num, l), scaled = a / den;
    const Vector half = plus(b, -num / 2, scaled);
    scores_->blocks.update(*pool_, l.data(), minus_h.data(), -den, num);
    update(l, g, a, b, scaled);
    scores_->coefficients.col(count) = l;
    scores_->cross.col(count) = g / den;
    for (Index s = 0; s < count; ++s) {
      add_scaled(scaled[s], a.data(), &precision_(0, s), count);
      subtract_two(scaled[s], half, half[s], scaled, &dual_gram_(0, s));
      precision_(s, count) = precision_(count, s) = -scaled[s];
      dual_gram_(s, count) = dual_gram_(count, s) = (b[s] - num * scaled[s]) / den;
    }
    precision_(count, count) = 1 / den;
    dual_gram_(count, count) = num / den / den;
  }

  // Its dual becomes unknown.
  void drop_row(Index row) {
    const Index j = slot_of(row), count = length(rows_) - 1;
    if (j != count) {  // it goes last
      std::swap(rows_[j], rows_[count]);
      for (Matrix* m : {&scores_->coefficients, &scores_->cross, &precision_, &dual_gram_})
        std::swap_ranges(&(*m)(0, j), &(*m)(0, j) + m->rows(), &(*m)(0, count));
      for (Matrix* m : {&precision_, &dual_gram_})
        for (Index s = 0; s <= count; ++s) std::swap((*m)(j, s), (*m)(count, s));
    }
    rows_.pop_back();
    const double p = precision_(count, count), m = dual_gram_(count, count);
    const Vector shared = precision_.col(count).head(count), ratio = shared / p;
    const Vector pulled = dual_gram_.col(count).head(count), half = plus(pulled, -m / 2, ratio);
    const Vector l = scores_->coefficients.col(count) / p, h = scores_->cross.col(count);
    error_ += m / p + pool_->bonus[row];
    scores_->blocks.update(*pool_, l.data(), h.data(), p, m);
    update(l, plus(h, m, l), shared, -pulled, ratio);
    for (Index s = 0; s < count; ++s) {
      add_scaled(-ratio[s], shared.data(), &precision_(0, s), count);
      subtract_two(ratio[s], half, half[s], ratio, &dual_gram_(0, s));
    }
  }

  const Problem* problem_;
  const Pool* pool_;
  Products* products_;
  double* work_;
  bool reuse_, summing_ = false;
  Indices chosen_, rows_;  // the candidates, and their rows in the order of the readings
  Index capacity_ = 0, steps_ = 0;
  std::optional<Scores> scores_;
  Matrix precision_, dual_gram_;  // as in Conditional, with room for `capacity_` readings
  double error_ = 0, refreshed_ = 0;
};

}  // namespace sensorsel::exchange
