// An in-place complex FFT of any length, on scalars or on packs of independent transforms.
//
// It allocates nothing and never reorders: the forward transform leaves frequency k at
// positions()[k], where the inverse expects it. A solver can therefore go there and back within one
// buffer.
#pragma once

#include <algorithm>
#include <memory>

#include "sensorsel/core/simd.hpp"
#include "sensorsel/product/butterfly.hpp"

namespace sensorsel {

// Interleaved complex numbers. With the parts swapped, a forward transform is an inverse one.
template <class V> struct ComplexView {
  V *re, *im;

  [[gnu::always_inline]] Complex<V> operator[](Index i) const { return {re[2 * i], im[2 * i]}; }
  [[gnu::always_inline]] void set(Index i, const Complex<V>& x) const {
    re[2 * i] = x.re;
    im[2 * i] = x.im;
  }
  ComplexView operator+(Index i) const { return {re + 2 * i, im + 2 * i}; }
  ComplexView swapped() const { return {im, re}; }
};

// Mixed radix, by decimation in frequency and back. Depth first, so small blocks stay in cache.
template <class T> class Fft {
  using Twiddle = std::complex<T>;

 public:
  // It is planned either for packs of T, or for T itself.
  Fft(Index n, bool packs) : n_(n), buffer_(n) {
    for (Index p : radices(n, longest_radix(packs))) {
      n /= p;
      const Stage& stage = stages_.emplace_back(p, n, packs);
      if (stage.inner) buffer_ = std::max(buffer_, n_ + stage.inner->n_);
    }
  }

  // In complex numbers: the data, and after them working space.
  Index buffer_size() const { return buffer_; }

  Indices positions() const {
    Indices at(n_);
    Index known = 1;
    for (const Stage& stage : stages_) {
      for (Index k = known; k < known * stage.radix; ++k) at[k] = at[k - known] + stage.span;
      known *= stage.radix;
    }
    return at;
  }

  // The inverse is not divided by n.
  template <class V> void run(bool inverse, Complex<V>* buffer) const {
    const ComplexView<V> x{&buffer->re, &buffer->im};
    if (n_ > 1) descend<V>(inverse, inverse ? x.swapped() : x, buffer + n_, 0);
  }

 private:
  // Longer butterflies would spill their registers; for single lines they are not worth compiling.
  static constexpr int longest_radix(bool packs) {
    return packs ? (simd::kRegisters == 32 ? 10 : 8) : 5;
  }
  // Primes are summed directly up to these sizes; a convolution that needs padding costs more.
  static constexpr Index kMostDirect = 31, kMostDirectIfPadded = 127;

  struct Stage {
    Index radix, span;
    std::vector<Twiddle> twiddles, roots;
    // Rader: in the order of a generator's powers, a prime's transform is a cyclic convolution.
    std::unique_ptr<const Fft> inner;
    Indices powers;
    std::vector<Twiddle> response;

    Stage(Index p, Index length_after, bool packs) : radix(p), span(length_after) {
      for (Index j = 1; j < span; ++j)
        for (Index q = 1; q < p; ++q) twiddles.emplace_back(unit_root(j * q, p * span));
      if (p > (rough_part(p - 1) == 1 ? kMostDirect : kMostDirectIfPadded)) {
        plan_convolution(packs);
      } else {
        for (Index q = 0; q < p; ++q) roots.emplace_back(unit_root(q, p));
      }
    }

    void plan_convolution(bool packs) {
      const Index cycle = radix - 1;
      for (Index generator = 2; length(powers) < cycle; ++generator) {
        powers.assign(1, 1);
        for (Index next = generator; next != 1; next = next * generator % radix)
          powers.push_back(next);
      }
      Index size = rough_part(cycle) == 1 ? cycle : 2 * cycle - 1;
      while (rough_part(size) > 1) ++size;
      inner = std::make_unique<const Fft>(size, packs);

      std::vector<Complex<double>> filter(size, {0, 0});
      for (Index lag = 0; lag < cycle; ++lag) {
        const auto root = unit_root(powers[lag], radix) / static_cast<double>(size);
        filter[lag ? size - lag : 0] = filter[lag ? cycle - lag : 0] = {root.real(), root.imag()};
      }
      response.resize(size);
      const auto transform_by = [&](const Fft<double>& exact) {
        exact.run(false, filter.data());
        const Indices from = exact.positions(), to = inner->positions();
        for (Index k = 0; k < size; ++k)
          response[to[k]] = Twiddle(filter[from[k]].re, filter[from[k]].im);
      };
      if constexpr (std::is_same_v<T, double>)
        if (!packs) return transform_by(*inner);
      transform_by(Fft<double>(size, false));
    }
  };

  // What is left of n without its factors 2, 3 and 5.
  static Index rough_part(Index n) {
    for (Index p : {2, 3, 5})
      while (n % p == 0) n /= p;
    return n;
  }

  // The fewest factors up to `longest`, and of those the most even; descending. Empty if none do.
  static Indices split(Index smooth, Index longest) {
    Indices best;
    for (Index p = 2; p <= longest; ++p) {
      if (smooth % p) continue;
      Indices found = split(smooth / p, p);
      if (found.empty() && smooth > p) continue;
      found.insert(found.begin(), p);
      if (best.empty() || found.size() < best.size()) best = found;
    }
    return best;
  }

  // The largest prime comes last, where there are no twiddles.
  static Indices radices(Index n, Index longest) {
    Index rough = rough_part(n);
    Indices found = split(n / rough, longest);
    for (Index p = 7; p * p <= rough; p += 2)
      for (; rough % p == 0; rough /= p) found.push_back(p);
    if (rough > 1) found.push_back(rough);
    return found;
  }

  template <class V>
  void descend(bool inverse, ComplexView<V> x, Complex<V>* spare, size_t level) const {
    const Stage& stage = stages_[level];
    if (!inverse) pass(stage, inverse, x, 1, spare);
    if (level + 2 == stages_.size()) {
      pass(stages_.back(), inverse, x, stage.radix, spare);
    } else if (level + 1 < stages_.size()) {
      for (Index q = 0; q < stage.radix; ++q)
        descend(inverse, x + q * stage.span, spare, level + 1);
    }
    if (inverse) pass(stage, inverse, x, 1, spare);
  }

  // One stage on consecutive blocks. The directions differ in the side that the twiddles are on.
  template <class V, int P = longest_radix(!std::is_same_v<V, T>)>
  static void pass(const Stage& stage, bool inverse, ComplexView<V> x, Index blocks,
                   Complex<V>* spare) {
    if constexpr (P == 1) {
      prime_pass(stage, inverse, x, blocks, spare);
    } else {
      if constexpr (P != 7)
        if (stage.radix == P) return short_pass<P>(stage, inverse, x, blocks);
      pass<V, P - 1>(stage, inverse, x, blocks, spare);
    }
  }

  template <int P, class V>
  [[gnu::noinline]] static void short_pass(const Stage& stage, bool inverse, ComplexView<V> x,
                                           Index blocks) {
    const Index span = stage.span;
    const Twiddle *twiddles = stage.twiddles.data(), *roots = stage.roots.data();
    for (; blocks > 0; --blocks, x = x + P * span)
      for (Index j = 0; j < span; ++j) {
        Complex<V> v[P];
        const auto twiddle = [&]() __attribute__((always_inline)) {
#pragma GCC unroll 16
          for (int q = 1; q < P; ++q) v[q] = v[q].times(twiddles[(j - 1) * (P - 1) + q - 1]);
        };
#pragma GCC unroll 16
        for (int q = 0; q < P; ++q) v[q] = x[j + q * span];
        if (j && inverse) twiddle();
        butterfly<P>(v, roots);
        if (j && !inverse) twiddle();
#pragma GCC unroll 16
        for (int q = 0; q < P; ++q) x.set(j + q * span, v[q]);
      }
  }

  template <class V>
  [[gnu::noinline]] static void prime_pass(const Stage& stage, bool inverse, ComplexView<V> x,
                                           Index blocks, Complex<V>* spare) {
    const Index p = stage.radix, span = stage.span;
    for (; blocks > 0; --blocks, x = x + p * span)
      for (Index j = 0; j < span; ++j) {
        const auto twiddle = [&, at = x + j] {
          const Twiddle* w = stage.twiddles.data() + (j - 1) * (p - 1);
          for (Index q = 1; q < p; ++q) at.set(q * span, at[q * span].times(w[q - 1]));
        };
        if (j && inverse) twiddle();
        if (stage.inner) {
          convolve(stage, x + j, spare);
        } else {
          sum_directly(stage, x + j);
        }
        if (j && !inverse) twiddle();
      }
  }

  // Sums and differences of opposite inputs halve the work; a group of outputs shares each load.
  template <class V> static void sum_directly(const Stage& stage, ComplexView<V> x) {
    constexpr int kGroup = 3;
    const Index p = stage.radix, span = stage.span, half = p / 2;
    const Twiddle* roots = stage.roots.data();
    Complex<V> sums[kMostDirectIfPadded / 2], differences[kMostDirectIfPadded / 2];
    const Complex<V> zeroth = x[0];
    Complex<V> total = zeroth;
    for (Index q = 0; q < half; ++q) {
      const auto low = x[(q + 1) * span], high = x[(p - 1 - q) * span];
      sums[q] = low + high;
      differences[q] = high - low;
      total = total + sums[q];
    }
    x.set(0, total);
    for (Index first = 1; first <= half; first += kGroup) {
      const auto zero = Complex<V>::zero();
      Complex<V> even[kGroup] = {zeroth, zeroth, zeroth}, odd[kGroup] = {zero, zero, zero};
      Index at[kGroup] = {};
      for (Index q = 0; q < half; ++q)
#pragma GCC unroll 4
        for (int g = 0; g < kGroup; ++g) {
          at[g] += first + g;
          if (at[g] >= p) at[g] -= p;
          even[g] = even[g] + sums[q] * roots[at[g]].real();
          odd[g] = odd[g] + differences[q] * roots[at[g]].imag();
        }
#pragma GCC unroll 4
      for (int g = 0; g < kGroup; ++g) {
        if (first + g > half) continue;
        x.set((first + g) * span, even[g] + odd[g].turned());
        x.set((p - first - g) * span, even[g] - odd[g].turned());
      }
    }
  }

  template <class V> static void convolve(const Stage& stage, ComplexView<V> x, Complex<V>* work) {
    const Fft& inner = *stage.inner;
    const Index cycle = stage.radix - 1, size = inner.n_, span = stage.span;
    const Index* powers = stage.powers.data();
    const Twiddle* response = stage.response.data();
    for (Index q = 0; q < cycle; ++q) work[q] = x[powers[q] * span];
    std::fill(work + cycle, work + size, Complex<V>::zero());
    inner.run(false, work);
    const Complex<V> zeroth = x[0];
    x.set(0, zeroth + work[0]);
    work[0] = work[0].times(response[0]) + zeroth;
    for (Index k = 1; k < size; ++k) work[k] = work[k].times(response[k]);
    inner.run(true, work);
    x.set(span, work[0]);
    for (Index q = 1; q < cycle; ++q) x.set(powers[cycle - q] * span, work[q]);
  }

  Index n_, buffer_;
  std::vector<Stage> stages_;
};

}  // namespace sensorsel
