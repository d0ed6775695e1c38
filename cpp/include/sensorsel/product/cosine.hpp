// The orthonormal DCT-II, which is the Fourier transform of a path graph, and its inverse.
#pragma once

#include <algorithm>

#include "sensorsel/product/fft.hpp"

namespace sensorsel {

// Makhoul's method, with two real lines as the parts of one complex line. A buffer holds sample i
// in row sample_rows()[i], and frequency k in row frequency_rows()[k].
template <class T> class CosinePlan {
 public:
  explicit CosinePlan(Index n) : n_(n), fft_(n), samples_(n), frequencies_(n) {
    for (Index i = 0; i < n; ++i) {
      samples_[i] = i % 2 ? n - 1 - i / 2 : i / 2;
      frequencies_[i] = fft_.position(i);
    }
    for (Index k = 0; 2 * k < n; ++k)
      shifts_.emplace_back(unit_root(k, 4 * n) / std::sqrt(2.0 * n));
  }

  // Each thread keeps its latest few plans, so that no lock is needed.
  static std::shared_ptr<const CosinePlan> cached(Index n) {
    thread_local std::vector<std::shared_ptr<const CosinePlan>> recent;
    for (const auto& plan : recent)
      if (plan->n_ == n) return plan;
    if (recent.size() == 8) recent.erase(recent.begin());
    return recent.emplace_back(std::make_shared<const CosinePlan>(n));
  }

  Index buffer_rows() const { return fft_.buffer_size(); }
  const Index* sample_rows() const { return samples_.data(); }
  const Index* frequency_rows() const { return frequencies_.data(); }

  template <bool Inverse, class V> void run(Complex<V>* x) const {
    if (!Inverse) fft_.template run<false>(x);
    for (Index k = 1; 2 * k < n_; ++k) {
      Complex<V>&low = x[frequencies_[k]], &high = x[frequencies_[n_ - k]];
      if (Inverse) {
        const auto a = low, b = high.turned();
        low = (a + b).template times<true>(shifts_[k]);
        high = (a - b).times(shifts_[k]);
      } else {
        const auto a = low.times(shifts_[k]), b = high.template times<true>(shifts_[k]);
        low = a + b;
        high = (b - a).turned();
      }
    }
    const T scale = 1 / std::sqrt(static_cast<double>(n_));
    x[0] = x[0] * scale;
    if (n_ % 2 == 0) x[frequencies_[n_ / 2]] = x[frequencies_[n_ / 2]] * scale;
    if (Inverse) fft_.template run<true>(x);
  }

 private:
  Index n_;
  Fft<T> fft_;
  Indices samples_, frequencies_;
  std::vector<std::complex<T>> shifts_;
};

}  // namespace sensorsel
