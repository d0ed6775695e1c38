// The Fourier transform along one axis of a product graph, a bundle of lines at a time.
#pragma once

#include "sensorsel/core/blas.hpp"
#include "sensorsel/core/lines.hpp"
#include "sensorsel/product/cosine.hpp"

namespace sensorsel {

struct Axis {
  Index n;
  const double* vectors = nullptr;  // (n, n - absent) column-major and orthonormal; null for a path
  Index absent = 0;  // trailing frequencies with no vector: the response there must be zero
};

// A folded spectrum has its last axis cut into strips of this width, which lie one after another.
// The other axes' lines then lie close together, not a whole row apart.
inline constexpr Index kStrip = 32;

// Between n samples and the lowest `kept` frequencies, for the lines of an array (outer, :, inner).
template <class Real> class AxisTransform {
  using Simd = simd::Lanes<Real>;
  using Packs = Complex<typename Simd::Pack>;
  using Dense = Eigen::MatrixX<Real>;
  static constexpr Index kAhead = 6;  // rows

 public:
  // Rough operations per sample, at BLAS's rate.
  static double cost(Axis axis, Index kept) {
    return 40.0 + (by_product(axis, kept) ? 2 * kept : 60);
  }

  // With `folds`, inner is 1 and the spectrum is (kept / kStrip, outer, kStrip).
  AxisTransform(Axis axis, Index kept, Index outer, Index inner, bool folds = false)
      : n_(axis.n), kept_(kept), inner_(inner), lines_(outer * inner), folds_(folds) {
    if (!by_product(axis, kept)) {
      width_ = 2 * lines_ > Simd::kCount ? 2 * Simd::kCount : 2;
      plan_ = CosinePlan<Real>::cached(n_, width_ > 2);
      return;
    }
    width_ = std::min(lines_, std::clamp<Index>(8 * ceil_div(lines_, 16), 8, 192));
    if constexpr (std::is_same_v<Real, double>) vectors_ = axis.vectors;
    if (vectors_) return;
    if (axis.vectors) {
      own_ = Matrix::Map(axis.vectors, n_, kept).template cast<Real>();
      return;
    }
    own_ = Dense::NullaryExpr(n_, kept, [&](Index i, Index k) -> Real {
      return unit_root((2 * i + 1) * k, 4 * n_).real() * std::sqrt((k ? 2.0 : 1.0) / n_);
    });
  }

  Index bundles() const { return ceil_div(lines_, width_); }
  Index bundle_size() const { return n_ * width_; }
  Index buffer_size() const { return width_ * (plan_ ? plan_->buffer_rows() : n_ + kept_); }
  bool folds() const { return folds_; }
  bool shrinks() const { return kept_ < n_; }
  Index spectrum_size() const { return kept_ * lines_; }

  // The samples fill the first bundle_size() places of the buffer, in an order of its own.
  template <bool Store, class T> void copy_samples(Index bundle, T* array, Real* buffer) const {
    lines(bundle, n_, plan_ ? plan_->sample_rows() : nullptr).template copy<Store>(array, buffer);
  }

  // Sets each sample in the buffer to change(its place in the array, its value).
  template <class Change> void change_samples(Index bundle, Real* buffer, Change change) const {
    const Index first = bundle * width_, count = std::min(width_, lines_ - first);
    for (Index m = 0, run; m < count; m += run) {
      const Index outer = (first + m) / inner_, offset = (first + m) % inner_;
      run = std::min(count - m, inner_ - offset);
      for (Index i = 0; i < n_; ++i) {
        Real* row = buffer + (plan_ ? plan_->sample_rows()[i] : i) * width_ + m;
        const Index place = (outer * n_ + i) * inner_ + offset;
#pragma omp simd
        for (Index j = 0; j < run; ++j) row[j] = change(place + j, row[j]);
      }
    }
  }

  void analyse(Index bundle, Real* buffer, Real* spectrum) const {
    if (!plan_) {
      blas::product<Real>(samples(buffer), blas::kPlain, basis(), frequencies(buffer));
    } else if (const Index start = straight_start(bundle); start >= 0) {
      return analyse_straight(buffer, spectrum + start);
    } else {
      as_complex(buffer, [&, rows = plan_->frequency_rows()](auto* x) {
        plan_->analyse(x, [=](Index k, const auto& value) { x[rows[k]] = value; });
      });
    }
    copy_spectrum<true>(bundle, spectrum, buffer);
  }

  void synthesise(Index bundle, const Real* spectrum, Real* buffer) const {
    if (const Index start = plan_ ? straight_start(bundle) : -1; start >= 0)
      return synthesise_straight(spectrum + start, buffer);
    copy_spectrum<false>(bundle, spectrum, buffer);
    if (!plan_)
      return blas::product<Real>(frequencies(buffer), blas::kTransposed, basis(), samples(buffer));
    as_complex(buffer, [&, rows = plan_->frequency_rows(), kept = kept_](auto* x) {
      using Row = std::remove_pointer_t<decltype(x)>;
      plan_->synthesise(x, [=](Index k) { return k < kept ? x[rows[k]] : Row::zero(); });
    });
  }

 private:
  static bool by_product(Axis axis, Index kept) {
    return axis.vectors || (kept <= 24 && axis.n <= 2048);
  }

  Lines<Real> lines(Index bundle, Index length, const Index* rows) const {
    const Index first = bundle * width_;
    return {length, inner_, first, std::min(width_, lines_ - first), width_, rows};
  }

  template <bool Store, class T> void copy_spectrum(Index bundle, T* array, Real* buffer) const {
    if (folds_ && plan_ && width_ > 2 && (bundle + 1) * width_ <= lines_)
      return copy_strips<Store>(array + bundle * width_ * kStrip, buffer);
    const Index length = folds_ ? kStrip : kept_;
    for (Index k = 0; k < kept_; k += length)
      lines(bundle, length, plan_ ? plan_->frequency_rows() + k : nullptr)
          .template copy<Store>(array + k * lines_, plan_ ? buffer : buffer + (n_ + k) * width_);
  }

  // The same for a whole bundle of packs in a folded spectrum, where the strides are constants.
  template <bool Store, class T> void copy_strips(T* start, Real* buffer) const {
    constexpr int W = Simd::kCount;
    const Index kept = kept_, strip = lines_ * kStrip, *rows = plan_->frequency_rows();
    for (Index k = 0; k < kept; k += W)
      for (Index m = 0; m < 2 * W; m += W) {
        T* there = start + k / kStrip * strip + m * kStrip + k % kStrip;
        const T* next = k + kStrip < kept ? there + strip : there;
        const auto here = [&](int j) { return buffer + rows[k + j] * 2 * W + m; };
        typename Simd::Pack square[W];
#pragma GCC unroll 16
        for (int j = 0; j < W; ++j) {
          square[j] = Simd::load(Store ? here(j) : there + j * kStrip);
          __builtin_prefetch(next + j * kStrip, Store, 2);
        }
        Simd::transpose(square);
#pragma GCC unroll 16
        for (int j = 0; j < W; ++j) {
          if constexpr (Store) {
            Simd::store(there + j * kStrip, square[j]);
          } else {
            Simd::store(here(j), square[j]);
          }
        }
      }
  }

  template <class Body> void as_complex(Real* buffer, Body body) const {
    if (width_ == 2) return body(reinterpret_cast<Complex<Real>*>(buffer));
    body(reinterpret_cast<Packs*>(buffer));
  }

  // Where a whole bundle of packs starts in the spectrum, if it lies side by side there too; or -1.
  // Its frequencies then go straight between that array and the FFT.
  Index straight_start(Index bundle) const {
    const Index outer = bundle * width_ / inner_, offset = bundle * width_ % inner_;
    return width_ > 2 && offset + width_ <= inner_ ? outer * kept_ * inner_ + offset : -1;
  }

  // The plan visits the frequencies from both ends inwards.
  template <bool Store>
  static void prefetch_after(Index k, Index n, Index kept, Index inner, const Real* start) {
    const Index next = 2 * k < n ? k + kAhead : k - kAhead;
    if (next < 0 || next >= kept) return;
    __builtin_prefetch(start + next * inner, Store, 3);
    __builtin_prefetch(start + next * inner + 2 * Simd::kCount - 1, Store, 3);
  }

  void analyse_straight(Real* buffer, Real* start) const {
    plan_->analyse(reinterpret_cast<Packs*>(buffer),
                   [start, n = n_, kept = kept_, inner = inner_](Index k, const Packs& value) {
                     prefetch_after<true>(k, n, kept, inner, start);
                     if (k >= kept) return;
                     Simd::store(start + k * inner, value.re);
                     Simd::store(start + k * inner + Simd::kCount, value.im);
                   });
  }

  void synthesise_straight(const Real* start, Real* buffer) const {
    plan_->synthesise(
        reinterpret_cast<Packs*>(buffer), [start, n = n_, kept = kept_, inner = inner_](Index k) {
          prefetch_after<false>(k, n, kept, inner, start);
          if (k >= kept) return Packs::zero();
          return Packs{Simd::load(start + k * inner), Simd::load(start + k * inner + Simd::kCount)};
        });
  }

  Eigen::Map<const Dense> basis() const { return {vectors_ ? vectors_ : own_.data(), n_, kept_}; }
  Eigen::Map<Dense> samples(Real* buffer) const { return {buffer, width_, n_}; }
  Eigen::Map<Dense> frequencies(Real* buffer) const {
    return {buffer + bundle_size(), width_, kept_};
  }

  Index n_, kept_, inner_, lines_, width_;
  bool folds_;
  const Real* vectors_ = nullptr;
  Dense own_;  // the basis, where the caller's will not do
  std::shared_ptr<const CosinePlan<Real>> plan_;
};

}  // namespace sensorsel
