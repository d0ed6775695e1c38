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

// The other half, for a block of candidates in memory: one step's update of their rough scores.
inline void sweep_block(const std::vector<Rows>& inputs, const Step& step, Ratios& ratios) {
  const Index n = ratios.num.size();
  Index width = 0;
  for (const Rows& input : inputs) {
    require(input.rows() == n, "expected one score per row");
    width += input.cols();
  }
  require(step.directions.rows() == width && step.directions.cols() == 2,
          "expected two directions");
  Matrix products(n, 2);
  project(inputs, step.directions, products);
  sweep(step.update, products, 0, n, ratios);
}

struct Contenders {
  double bar, top;  // what they may reach, and the most that any of the block may
  Indices indices;  // the first of them
  bool more = false;
};

// Those from `first` on that may reach `bar`; if that is negative, what the block's best is sure
// of.
inline Contenders find_contenders(const Ratios& ratios, const Vector& priority, double bar,
                                  Index first, Index most) {
  const Index n = priority.size();
  require(ratios.num.size() == n && first >= 0, "expected one priority per score");
  Vector lowest(n), highest(n);
#pragma omp simd
  for (Index i = 0; i < n; ++i) {
    lowest[i] = priority[i] * ratios.lowest(i);
    highest[i] = priority[i] * ratios.highest(i);
  }
  Contenders found{
      std::max(bar < 0 ? lowest.maxCoeff() * (1 - 2 * kTie) : bar, 1e-300), highest.maxCoeff(), {}};
  for (Index i = first; i < n && !found.more; ++i) {
    if (!(highest[i] >= found.bar)) continue;
    found.more = length(found.indices) == most;
    if (!found.more) found.indices.push_back(i);
  }
  return found;
}

}  // namespace sensorsel
