// The orthonormal DCT-II, which is the Fourier transform of a path graph, and its inverse.
#pragma once

#include "sensorsel/product/fft.hpp"

namespace sensorsel {

// Makhoul's method, with two real lines as the parts of one complex line. A buffer holds sample i
// in row sample_rows()[i]. Frequency k may be kept in row frequency_rows()[k], or elsewhere.
template <class T> class CosinePlan {
 public:
  CosinePlan(Index n, bool packs)
      : n_(n), packs_(packs), fft_(n, packs), samples_(n), frequencies_(fft_.positions()) {
    for (Index i = 0; i < n; ++i) samples_[i] = i % 2 ? n - 1 - i / 2 : i / 2;
    for (Index k = 0; 2 * k < n; ++k)
      shifts_.emplace_back(unit_root(k, 4 * n) / std::sqrt(2.0 * n));
  }

  // Each thread keeps its latest few plans, so that no lock is needed.
  static std::shared_ptr<const CosinePlan> cached(Index n, bool packs) {
    thread_local std::vector<std::shared_ptr<const CosinePlan>> recent;
    for (const auto& plan : recent)
      if (plan->n_ == n && plan->packs_ == packs) return plan;
    if (recent.size() == 8) recent.erase(recent.begin());
    return recent.emplace_back(std::make_shared<const CosinePlan>(n, packs));
  }

  Index buffer_rows() const { return fft_.buffer_size(); }
  const Index* sample_rows() const { return samples_.data(); }
  const Index* frequency_rows() const { return frequencies_.data(); }

  // Calls put(k, frequency k) for every k.
  template <class V, class Put> void analyse(Complex<V>* x, Put put) const {
    fft_.run(false, x);
    const Index n = n_, *rows = frequencies_.data();
    const std::complex<T>* shifts = shifts_.data();
    put(0, x[0] * scale());
    for (Index k = 1; 2 * k < n; ++k) {
      const auto a = x[rows[k]].times(shifts[k]);
      const auto b = x[rows[n - k]].template times<true>(shifts[k]);
      put(k, a + b);
      put(n - k, (b - a).turned());
    }
    if (n % 2 == 0) put(n / 2, x[rows[n / 2]] * scale());
  }

  // From the frequencies get(k).
  template <class V, class Get> void synthesise(Complex<V>* x, Get get) const {
    const Index n = n_, *rows = frequencies_.data();
    const std::complex<T>* shifts = shifts_.data();
    x[0] = get(0) * scale();
    for (Index k = 1; 2 * k < n; ++k) {
      const Complex<V> a = get(k), b = get(n - k).turned();
      x[rows[k]] = (a + b).template times<true>(shifts[k]);
      x[rows[n - k]] = (a - b).times(shifts[k]);
    }
    if (n % 2 == 0) x[rows[n / 2]] = get(n / 2) * scale();
    fft_.run(true, x);
  }

 private:
  T scale() const { return 1 / std::sqrt(static_cast<double>(n_)); }

  Index n_;
  bool packs_;
  Fft<T> fft_;
  Indices samples_, frequencies_;
  std::vector<std::complex<T>> shifts_;
};

}  // namespace sensorsel
