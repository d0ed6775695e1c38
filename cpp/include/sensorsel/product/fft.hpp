// An in-place complex FFT of any length, on scalars or on packs of independent transforms.
//
// It allocates nothing and never reorders: forward() leaves frequency k at position(k), where
// inverse() expects it. A solver can therefore go there and back within one buffer.
#pragma once

#include <cmath>
#include <complex>
#include <memory>

#include "sensorsel/core/types.hpp"

namespace sensorsel {

template <class V> struct Complex {
  V re, im;

  Complex operator+(const Complex& o) const { return {re + o.re, im + o.im}; }
  Complex operator-(const Complex& o) const { return {re - o.re, im - o.im}; }
  template <class T> Complex operator*(T s) const { return {re * s, im * s}; }

  // Times w, or its conjugate.
  template <bool Conjugate = false, class T> Complex times(std::complex<T> w) const {
    if (Conjugate) return {re * w.real() + im * w.imag(), im * w.real() - re * w.imag()};
    return {re * w.real() - im * w.imag(), im * w.real() + re * w.imag()};
  }

  // Times -i, or i.
  template <bool Conjugate = false> Complex turned() const {
    return Conjugate ? Complex{-im, re} : Complex{im, -re};
  }
};

// exp(-2 pi i k / n)
inline std::complex<double> unit_root(Index k, Index n) {
  return std::polar(1.0, -2 * kPi * static_cast<double>(k % n) / static_cast<double>(n));
}

// Mixed radix, by decimation in frequency and back. Depth first, so small blocks stay in cache.
template <class T> class SmoothFft {
  using Twiddle = std::complex<T>;

 public:
  static constexpr Index kLargestPrime = 127;

  static Indices radices(Index n) {
    Indices found;
    for (Index p = 3; p <= kLargestPrime; p += 2)
      for (; n % p == 0; n /= p) found.push_back(p);
    for (; n % 4 == 0; n /= 4) found.insert(found.begin(), 4);
    for (; n % 2 == 0; n /= 2) found.insert(found.begin(), 2);
    return n == 1 ? found : Indices{-1};
  }

  explicit SmoothFft(Index n) {
    for (Index p : radices(n)) {
      Stage stage{p, n / p, {}, {}};
      for (Index j = 0; j < stage.span; ++j)
        for (Index q = 1; q < p; ++q) stage.twiddles.emplace_back(unit_root(j * q, n));
      for (Index q = 0; q < p; ++q) stage.roots.emplace_back(unit_root(q, p));
      n /= p;
      stages_.push_back(std::move(stage));
    }
  }

  Index position(Index k) const {
    Index at = 0;
    for (const Stage& stage : stages_) {
      at += k % stage.radix * stage.span;
      k /= stage.radix;
    }
    return at;
  }

  // The inverse is not divided by n.
  template <bool Inverse, class V> void run(Complex<V>* x, size_t level = 0) const {
    if (level == stages_.size()) return;
    const Stage& stage = stages_[level];
    if (!Inverse) pass<false>(stage, x, 1);
    if (level + 2 == stages_.size()) {
      pass<Inverse>(stages_.back(), x, stage.radix);
    } else if (level + 1 < stages_.size()) {
      for (Index q = 0; q < stage.radix; ++q) run<Inverse>(x + q * stage.span, level + 1);
    }
    if (Inverse) pass<true>(stage, x, 1);
  }

 private:
  struct Stage {
    Index radix, span;
    std::vector<Twiddle> twiddles, roots;
  };

  template <bool Inverse, class V>
  static void pass(const Stage& stage, Complex<V>* x, Index blocks) {
    switch (stage.radix) {
      case 2:
        return butterflies<2, Inverse>(stage, x, blocks);
      case 3:
        return butterflies<3, Inverse>(stage, x, blocks);
      case 4:
        return butterflies<4, Inverse>(stage, x, blocks);
      case 5:
        return butterflies<5, Inverse>(stage, x, blocks);
      default:
        return butterflies<0, Inverse>(stage, x, blocks);
    }
  }

  // P is the radix, or 0 for any odd one.
  template <int P, bool Inverse, class V>
  static void butterflies(const Stage& stage, Complex<V>* x, Index blocks) {
    const Index p = P ? P : stage.radix, span = stage.span;
    const Twiddle *twiddles = stage.twiddles.data(), *roots = stage.roots.data();
    Complex<V> in[P ? P : kLargestPrime];
    for (Index block = 0; block < blocks; ++block, x += p * span)
      for (Index j = 0; j < span; ++j) {
        const Twiddle* w = twiddles + j * (p - 1);
        in[0] = x[j];
        for (Index q = 1; q < p; ++q)
          in[q] = Inverse && j ? x[j + q * span].template times<true>(w[q - 1]) : x[j + q * span];
        const auto put = [&](Index q, const Complex<V>& value) {
          x[j + q * span] = !Inverse && j && q ? value.times(w[q - 1]) : value;
        };
        if constexpr (P == 2) {
          put(0, in[0] + in[1]);
          put(1, in[0] - in[1]);
        } else if constexpr (P == 4) {
          const auto a = in[0] + in[2], b = in[0] - in[2], c = in[1] + in[3];
          const auto d = (in[1] - in[3]).template turned<Inverse>();
          put(0, a + c);
          put(1, b + d);
          put(2, a - c);
          put(3, b - d);
        } else {
          odd_butterfly<P ? P / 2 : 4, Inverse>(in, p, roots, put);
        }
      }
  }

  // Sums and differences of opposite inputs halve the work; Group pairs of outputs share each load.
  template <int Group, bool Inverse, class V, class Put>
  [[gnu::always_inline]] static void odd_butterfly(Complex<V>* in, Index p, const Twiddle* roots,
                                                   Put put) {
    const Index half = p / 2;
    Complex<V> total = in[0];
    for (Index q = 1; q <= half; ++q) {
      const auto sum = in[q] + in[p - q];
      in[p - q] = in[q] - in[p - q];
      in[q] = sum;
      total = total + sum;
    }
    put(0, total);
    for (Index first = 1; first <= half; first += Group) {
      Complex<V> even[Group], odd[Group] = {};
      Index at[Group] = {};
      for (int g = 0; g < Group; ++g) even[g] = in[0];
      for (Index q = 1; q <= half; ++q)
        for (int g = 0; g < Group; ++g) {
          at[g] += first + g;
          if (at[g] >= p) at[g] -= p;
          even[g] = even[g] + in[q] * roots[at[g]].real();
          odd[g] = odd[g] - in[p - q] * roots[at[g]].imag();
        }
#pragma GCC unroll 4
      for (int g = 0; g < Group; ++g) {
        if (first + g > half) continue;
        put(first + g, even[g] + odd[g].template turned<Inverse>());
        put(p - first - g, even[g] - odd[g].template turned<Inverse>());
      }
    }
  }

  std::vector<Stage> stages_;
};

// Any length: one with a large prime factor becomes a convolution (Bluestein).
template <class T> class Fft {
 public:
  explicit Fft(Index n) : n_(n), buffer_(buffer_for(n)), smooth_(buffer_) {
    if (buffer_ == n) return;
    std::vector<Complex<T>> filter(buffer_);
    for (Index k = 0; k < n; ++k) {
      chirp_.emplace_back(unit_root(k * k, 2 * n));
      filter[k] = filter[(buffer_ - k) % buffer_] = {chirp_[k].real(), -chirp_[k].imag()};
    }
    smooth_.template run<false>(filter.data());
    for (const auto& f : filter) response_.emplace_back(f.re / buffer_, f.im / buffer_);
  }

  Index buffer_size() const { return buffer_; }
  Index position(Index k) const { return buffer_ == n_ ? smooth_.position(k) : k; }

  template <bool Inverse, class V> void run(Complex<V>* x /* (buffer_size) */) const {
    if (buffer_ == n_) return smooth_.template run<Inverse>(x);
    for (Index k = 0; k < n_; ++k) x[k] = x[k].template times<Inverse>(chirp_[k]);
    std::fill(x + n_, x + buffer_, Complex<V>{});
    smooth_.template run<false>(x);
    for (Index k = 0; k < buffer_; ++k) x[k] = x[k].template times<Inverse>(response_[k]);
    smooth_.template run<true>(x);
    for (Index k = 0; k < n_; ++k) x[k] = x[k].template times<Inverse>(chirp_[k]);
  }

 private:
  static Index buffer_for(Index n) {
    if (SmoothFft<T>::radices(n) != Indices{-1}) return n;
    for (Index size = 2 * n - 1;; ++size) {
      Index rest = size;
      for (Index p : {2, 3, 5})
        while (rest % p == 0) rest /= p;
      if (rest == 1) return size;
    }
  }

  Index n_, buffer_;
  SmoothFft<T> smooth_;
  std::vector<std::complex<T>> chirp_, response_;
};

}  // namespace sensorsel
