// The forward greedies with their candidates elsewhere: on other machines, or on a GPU.
//
// Those keep rough scores, and send the rows of the few candidates that could win. The shared state
// here scores them as the in-memory greedies do, so the choice is the same.
#pragma once

#include <variant>

#include "sensorsel/correlated_greedy.hpp"
#include "sensorsel/variance_greedy.hpp"

namespace sensorsel {

// One of the matrices whose rows, side by side, describe a candidate.
struct InputShape {
  Index cols;
  bool single;  // whether its values were float32
};

class SharedState {
  using Correlated = detail::CorrelatedCriterion<FactorNoise>;

 public:
  // Variance greedy. `gram` takes the map from a row to its residual, and returns the weighted sum
  // of the residuals' outer products over all candidates.
  SharedState(InputShape factor, Index capacity, detail::VarianceCriterion::GramSource gram)
      : shapes_{factor, {0, false}} {
    load(Matrix::Zero(1, factor.cols), Vector::Zero(1));
    criterion_.emplace<detail::VarianceCriterion>(inputs_[0], norms_[0], noise_, no_weights_,
                                                  capacity, inputs_[0].resolution(),
                                                  std::move(gram));
  }

  // DG/NC, or with a noise factor of no columns DG. `loudest` is the largest noise variance.
  SharedState(InputShape modes, InputShape noise, Index capacity, double loudest,
              const Matrix& removed)
      : shapes_{modes, noise} {
    require(removed.size() == 0 || removed.rows() == noise.cols, "removed does not fit the noise");
    load(Matrix::Zero(1, modes.cols + noise.cols), Vector::Constant(1, loudest));
    criterion_.emplace<Correlated>(inputs_[0], norms_[0],
                                   FactorNoise(inputs_[1], noise_, norms_[1], removed, capacity),
                                   capacity);
  }

  SharedState(const SharedState&) = delete;  // the criterion refers to the members

  // Takes some candidates' centred rows and own noise. `scores` and `add` then refer to those.
  void load(const Matrix& rows, const Vector& noise_variance) {
    const Index count = rows.rows(), width = shapes_[0].cols + shapes_[1].cols;
    require(count > 0 && rows.cols() == width && noise_variance.size() == count,
            "expected some whole rows, and their noise");
    tray_.setZero(count, width + 1);  // the spare column stands in for an absent noise factor
    tray_.leftCols(width) = rows;
    noise_ = noise_variance;
    for (int k = 0; k < 2; ++k) {
      const auto part = tray_.middleCols(k * shapes_[0].cols, std::max<Index>(shapes_[k].cols, 1));
      inputs_[k] = Rows(part).rounded(shapes_[k].single);
      norms_[k] = part.rowwise().squaredNorm();
    }
  }

  // Calls body with the criterion.
  template <class Body> auto with(Body&& body) {
    if (auto* variance = std::get_if<detail::VarianceCriterion>(&criterion_))
      return body(*variance);
    return body(std::get<Correlated>(criterion_));
  }

  Vector scores() {
    Ratios ratios(tray_.rows());
    with([&](auto& criterion) {
      typename std::decay_t<decltype(criterion)>::Scratch scratch;
      criterion.rescore({0, tray_.rows()}, scratch, ratios);
    });
    return Vector::NullaryExpr(tray_.rows(), [&](Index i) { return ratios.score(i); });
  }

  Step add(Index row) {
    require(0 <= row && row < tray_.rows(), "no such row is loaded");
    Step step = with([&](auto& criterion) { return criterion.add(row); });
    if (step.directions.size() > 0)
      step.directions = step.directions.topRows(tray_.cols() - 1).eval();
    return step;
  }

  Index noise_singular() const {
    const auto* correlated = std::get_if<Correlated>(&criterion_);
    return correlated ? correlated->noise_singular() : -1;
  }

 private:
  InputShape shapes_[2];
  Matrix tray_;
  Rows inputs_[2] = {tray_, tray_};
  Vector norms_[2], noise_, no_weights_;
  std::variant<std::monostate, detail::VarianceCriterion, Correlated> criterion_;
};

// The other half, for a block of candidates in memory. Their rough scores are a matrix (n, 4) of
// the fields of Ratios. Nothing of the block's length is allocated: on Dask's workers, faulting in
// such arrays costs as much as the pass.
namespace detail {

inline void load_tile(const MatrixView& scores, Index first, Index count, Ratios& tile) {
  tile.num.head(count) = scores.col(0).segment(first, count);
  tile.den.head(count) = scores.col(1).segment(first, count);
  tile.num_error.head(count) = scores.col(2).segment(first, count);
  tile.den_error.head(count) = scores.col(3).segment(first, count);
}

}  // namespace detail

// One step's update.
inline void sweep_block(const std::vector<Rows>& inputs, const Step& step, const MatrixView& scores,
                        MatrixSpan out) {
  const Index n = scores.rows();
  Index width = 0;
  for (const Rows& input : inputs) {
    require(input.rows() == n && scores.cols() == 4, "expected four numbers per row");
    width += input.cols();
  }
  require(step.directions.rows() == width && step.directions.cols() == 2,
          "expected two directions");
  parallel_ranges(n, kSkinnyRows, width, [&](Index first, Index count) {
    Matrix products(count, 2);
    project_rows(inputs, first, step.directions, products);
    Ratios tile(count);
    detail::load_tile(scores, first, count, tile);
    sweep(step.update, products, 0, count, tile);
    out.middleRows(first, count) << tile.num, tile.den, tile.num_error, tile.den_error;
  });
}

struct Contenders {
  double bar, top;  // what they may reach, and the most that any of the block may
  Indices indices;  // the first of them
  bool more = false;
};

// Those from `first` on that may reach `bar`; if that is negative, what the block's best is sure
// of.
inline Contenders find_contenders(const MatrixView& scores,
                                  const Eigen::Ref<const Vector>& priority, double bar, Index first,
                                  Index most) {
  constexpr Index kTile = 1024;
  const Index n = priority.size();
  require(n > 0 && scores.rows() == n && scores.cols() == 4 && first >= 0,
          "expected one priority per score");
  Ratios tile(kTile);
  Vector tops(ceil_div(n, kTile));
  double assured = 0;
  for (Index at = 0; at < n; at += kTile) {
    const Index count = std::min(kTile, n - at);
    detail::load_tile(scores, at, count, tile);
    double top = 0;
#pragma omp simd reduction(max : assured, top)
    for (Index i = 0; i < count; ++i) {
      assured = std::max(assured, priority[at + i] * tile.lowest(i));
      top = std::max(top, priority[at + i] * tile.highest(i));
    }
    tops[at / kTile] = top;
  }
  Contenders found{std::max(bar < 0 ? assured * (1 - 2 * kTie) : bar, 1e-300), tops.maxCoeff(), {}};
  for (Index at = first / kTile * kTile; at < n && !found.more; at += kTile) {
    if (tops[at / kTile] < found.bar) continue;
    detail::load_tile(scores, at, std::min(kTile, n - at), tile);
    for (Index i = std::max(at, first); i < std::min(n, at + kTile) && !found.more; ++i) {
      if (!(priority[i] * tile.highest(i - at) >= found.bar)) continue;
      found.more = length(found.indices) == most;
      if (!found.more) found.indices.push_back(i);
    }
  }
  return found;
}

}  // namespace sensorsel
