// The linear system of reconstruction on a product graph, within a box of low frequencies:
//   (G U' W U G + gamma I) z = G U' W y,   signal = U G z,
// with U the graph's Fourier basis, G the filter's response and W the weights.
#pragma once

#include <array>

#include "sensorsel/graph_fourier.hpp"
#include "sensorsel/product/extension.hpp"

namespace sensorsel {

// Arrays have the product's shape, in C order.
struct GraphProblem {
  std::vector<Axis> axes;
  const double* values;    // y; NaN is missing
  const double* response;  // G
  double gamma;
  const double* weights = nullptr;  // of the entries that are not missing; null for 1
  Extension* extension = nullptr;   // more unknowns, which then applies W

  Index size() const {
    Index product = 1;
    for (const Axis& axis : axes) product *= axis.n;
    return product;
  }
  double weight(Index i) const {
    return values[i] == values[i] ? (weights ? weights[i] : 1.0) : 0.0;
  }
};

// Element-wise work with sums. They are taken over fixed ranges and added in order, so the thread
// count changes no bit.
template <class Body> std::array<double, 2> for_elements(Index size, Body&& body) {
  constexpr Index kMostRanges = 512;
  const Index range = std::max<Index>(16384, ceil_div(size, kMostRanges));
  std::array<double, 2> partial[kMostRanges], total{};
  parallel_ranges(size, range, 2, [&](Index first, Index count) {
    const auto local = body;  // a copy that stores cannot alias
    double a = 0, b = 0;
#pragma omp simd reduction(+ : a, b)
    for (Index i = first; i < first + count; ++i) local(i, a, b);
    partial[first / range] = {a, b};
  });
  for (Index r = 0; r < ceil_div(size, range); ++r)
    for (int k = 0; k < 2; ++k) total[k] += partial[r][k];
  return total;
}

// Calls body(offset, index) for each row along the last axis of the box `kept` of an array.
template <class Body>
void for_box_rows(const std::vector<Axis>& axes, const Indices& kept, Body&& body) {
  Indices index(axes.size(), 0);
  for (Index a = 0; a >= 0;) {
    Index offset = 0;
    for (size_t k = 0; k < axes.size(); ++k) offset = offset * axes[k].n + index[k];
    body(offset, index);
    for (a = length(axes) - 2; a >= 0 && ++index[a] == kept[a]; --a) index[a] = 0;
  }
}

class GraphSystem {
 public:
  // `signal` has the product's size. It is working space until to_signal() fills it.
  GraphSystem(const GraphProblem& problem, const Indices& kept, double* signal)
      : problem_(problem), transform_(problem.axes, kept), response_(problem.response) {
    const auto& steps = transform_.steps();
    size_ = steps.back().spectrum_size();
    // A step that shrinks the array cannot work in place: two arrays take turns.
    stages_.push_back(signal);
    for (const auto& step : steps) {
      if (step.shrinks() && !spare_.data()) spare_ = Buffer(step.spectrum_size());
      double* other = stages_.back() == signal ? spare_.data() : signal;
      stages_.push_back(step.shrinks() ? other : stages_.back());
    }
    if (size_ < problem.size()) {
      box_ = Buffer(size_);
      double* to = box_.data();
      for_box_rows(problem.axes, kept, [&](Index offset, const Indices&) {
        to = std::copy_n(problem.response + offset, kept.back(), to);
      });
      response_ = box_.data();
    }
    if (problem.extension) return;
    const auto& first = steps.front();
    weights_ = Buffer(first.bundles() * first.bundle_size());
    fill_signal([](double weight, double, Index) { return weight; });
    transform_.for_bundles(0, [&](Index bundle, double*) {
      first.copy_samples<false>(bundle, signal, weights_.data() + bundle * first.bundle_size());
    });
  }

  Index size() const { return size_; }
  double gamma() const { return problem_.gamma; }
  const double* response() const { return response_; }

  // Where the methods below take a spectrum from, and leave one.
  double* spectrum() const { return stages_.back(); }

  // spectrum = U' W U spectrum. Without an extension, whose unknowns are `extra`, the signal exists
  // only a bundle at a time, in cache.
  void weigh(Vector& extra) {
    if (problem_.extension) {
      to_signal();
      problem_.extension->weigh(stages_[0], extra);
      return analyse_from(0);
    }
    synthesise_down_to(1);
    const auto& first = transform_.steps().front();
    transform_.for_bundles(0, [&](Index bundle, double* buffer) {
      const Index size = first.bundle_size();
      first.synthesise(bundle, stages_[1], buffer);
      Eigen::ArrayXd::Map(buffer, size) *=
          Eigen::ArrayXd::Map(weights_.data() + bundle * size, size);
      first.analyse(bundle, buffer, stages_[1]);
    });
    analyse_from(1);
  }

  void to_signal() { synthesise_down_to(0); }

  // spectrum = U' (W (y - fit) + rho guess), for the fit of `guess` and `extra`, which becomes its
  // own block's residual. `guess` is null for zero; it may be the signal if rho is 0.
  void analyse_misfit(const double* guess, double rho, Vector& extra) {
    const auto fill = [&](auto at) {
      if (!problem_.extension)
        return fill_signal(
            [=](double w, double y, Index i) { return w * (y - at(i)) + rho * at(i); });
      fill_signal([=](double, double y, Index i) { return y - at(i); });
      extra = -extra;
      problem_.extension->weigh(stages_[0], extra);
      if (rho == 0) return;
      fill_signal(
          [=, signal = stages_[0]](double, double, Index i) { return signal[i] + rho * at(i); });
    };
    if (guess) {
      fill([=](Index i) { return guess[i]; });
    } else {
      fill([](Index) { return 0.0; });
    }
    analyse_from(0);
  }

 private:
  template <class Entry> void fill_signal(Entry entry) {
    const auto fill = [&, signal = stages_[0], values = problem_.values](auto weight) {
      for_elements(problem_.size(), [=](Index i, double&, double&) {
        const double y = values[i], w = weight(i);
        signal[i] = entry(y == y ? w : 0.0, y == y ? y : 0.0, i);
      });
    };
    if (problem_.weights) return fill([weights = problem_.weights](Index i) { return weights[i]; });
    fill([](Index) { return 1.0; });
  }

  void analyse_from(Index stage) {
    for (; stage + 1 < length(stages_); ++stage)
      transform_.analyse(stage, stages_[stage], stages_[stage + 1]);
  }

  void synthesise_down_to(Index stage) {
    for (Index step = length(stages_) - 2; step >= stage; --step)
      transform_.synthesise(step, stages_[step + 1], stages_[step]);
  }

  const GraphProblem& problem_;
  ProductTransform<double> transform_;
  const double* response_;
  Index size_;
  Buffer spare_, box_, weights_;  // weights_ is in the order of the first step's bundles
  std::vector<double*> stages_;   // the array after 0, 1, ... steps
};

}  // namespace sensorsel
