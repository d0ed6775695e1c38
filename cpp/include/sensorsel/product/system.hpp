// The linear system of reconstruction on a product graph, within a box of low frequencies:
//   (G U' W U G + gamma I) z = G U' W y,   signal = U G z,
// with U the graph's Fourier basis, G the filter's response and W the weights.
#pragma once

#include <optional>

#include "sensorsel/product/extension.hpp"
#include "sensorsel/product/stages.hpp"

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

// What has a Real can be had in float too, without an extension. The two share their arrays, so a
// call in one precision spoils the spectrum of the other.
class GraphSystem {
 public:
  // `signal` has the product's size. It is working space until to_signal() fills it.
  GraphSystem(const GraphProblem& problem, const Indices& kept, double* signal)
      : problem_(problem), kept_(kept), exact_(problem.axes, kept, signal),
        response_(problem.response) {
    if (copies_bundles()) exact_.make_room(2);  // for y and the weights
    if (size() == problem.size()) return;
    box_ = Buffer(size());
    const Index width = exact_.first().folds() ? kStrip : kept.back(), rows = size() / kept.back();
    double* to = box_.data();
    for_box_rows(problem.axes, kept, [&](Index offset, const Indices&) {
      for (Index k = 0; k < kept.back(); k += width)
        std::copy_n(problem.response + offset + k, width, to + k * rows);
      to += width;
    });
    response_ = box_.data();
  }

  Index size() const { return exact_.spectrum_size(); }
  double gamma() const { return problem_.gamma; }
  bool extended() const { return problem_.extension; }

  template <class Real = double> const Real* response() const {
    if constexpr (std::is_same_v<Real, float>) {
      return single_->response.data();
    } else {
      return response_;
    }
  }

  // Where the methods below take a spectrum from, and leave one.
  template <class Real = double> Real* spectrum() { return transform<Real>().spectrum(); }

  // Readies weigh<Real>(), and frees what only the other precision needs. It spoils the spectrum.
  template <class Real> void prepare() {
    if constexpr (std::is_same_v<Real, float>) {
      if (!single_) single_.emplace(*this);
    } else {
      single_.reset();
    }
    if (extended() || transform<Real>().has_weights()) return;
    fill(transform<Real>().signal(), [](double weight, double, Index) { return weight; });
    transform<Real>().take_weights(!problem_.weights);
  }

  // spectrum = U' W U spectrum; returns the product of the old spectrum and the new.
  template <class Real> double weigh() { return transform<Real>().weigh(); }

  // The same with an extension, whose unknowns are `extra`.
  void weigh_extended(Vector& extra) {
    exact_.to_signal();
    problem_.extension->weigh(exact_.signal(), extra);
    exact_.to_spectrum();
  }

  void to_signal() { exact_.to_signal(); }

  // spectrum = U' W (y - fit), for the fit of the spectrum and of `extra`, which becomes its own
  // block's residual. Returns whether the signal is left holding U times the old spectrum.
  bool to_misfit(Vector& extra) {
    const auto& first = exact_.first();
    if (extended() || !(copies_bundles() || first.shrinks())) {
      to_signal();
      analyse_misfit(exact_.signal(), 0, extra);
      return false;
    }
    exact_.there_and_back([&, size = first.bundle_size()](Index bundle, double* x) {
      if (first.shrinks()) first.copy_samples<true>(bundle, exact_.signal(), x);
      if (!copies_bundles())
        return first.change_samples(
            bundle, x, [values = problem_.values, weights = problem_.weights](Index i, double fit) {
              const double y = values[i], misfit = (weights ? weights[i] : 1.0) * (y - fit);
              return y == y ? misfit : 0.0;
            });
      double *y = x + first.buffer_size(), *w = y + size;
      first.copy_samples<false>(bundle, problem_.values, y);
#pragma omp simd
      for (Index i = 0; i < size; ++i) {
        const double misfit = y[i] - x[i];
        x[i] = y[i] == y[i] ? misfit : 0.0;
      }
      if (!problem_.weights) return;
      first.copy_samples<false>(bundle, problem_.weights, w);
#pragma omp simd
      for (Index i = 0; i < size; ++i) x[i] = y[i] == y[i] ? w[i] * x[i] : 0.0;
    });
    return first.shrinks();
  }

  // spectrum = U' (W (y - fit) + rho guess), for the fit of `guess` and `extra`, which becomes its
  // own block's residual. `guess` is null for zero; it may be the signal if rho is 0.
  void analyse_misfit(const double* guess, double rho, Vector& extra) {
    const auto misfit = [&, signal = exact_.signal()](auto at) {
      if (!extended())
        return fill(signal,
                    [=](double w, double y, Index i) { return w * (y - at(i)) + rho * at(i); });
      fill(signal, [=](double, double y, Index i) { return y - at(i); });
      extra = -extra;
      problem_.extension->weigh(signal, extra);
      if (rho != 0) fill(signal, [=](double, double, Index i) { return signal[i] + rho * at(i); });
    };
    if (guess) {
      misfit([=](Index i) { return guess[i]; });
    } else {
      misfit([](Index) { return 0.0; });
    }
    exact_.to_spectrum();
  }

 private:
  struct Single {
    StagedTransform<float> transform;
    Reals<float> response;

    explicit Single(const GraphSystem& system)
        : transform(system.problem_.axes, system.kept_, system.exact_), response(system.size()) {
      for_elements(system.size(), [from = system.response_, to = response.data()](
                                      Index i, double&, double&) { to[i] = from[i]; });
    }
  };

  // With few bundles, a copy of one would be much of the signal.
  bool copies_bundles() const { return !extended() && exact_.first().bundles() >= 8; }

  template <class Real> StagedTransform<Real>& transform() {
    if constexpr (std::is_same_v<Real, float>) {
      return single_->transform;
    } else {
      return exact_;
    }
  }

  // signal[i] = entry(weight, y, i), with zeros for both at a gap.
  template <class Real, class Entry> void fill(Real* signal, Entry entry) {
    const auto with = [&, values = problem_.values](auto weight) {
      for_elements(problem_.size(), [=](Index i, double&, double&) {
        const double y = values[i], w = weight(i);
        signal[i] = entry(y == y ? w : 0.0, y == y ? y : 0.0, i);
      });
    };
    if (problem_.weights) return with([weights = problem_.weights](Index i) { return weights[i]; });
    with([](Index) { return 1.0; });
  }

  const GraphProblem& problem_;
  Indices kept_;
  StagedTransform<double> exact_;
  std::optional<Single> single_;
  const double* response_;
  Buffer box_;
};

}  // namespace sensorsel
