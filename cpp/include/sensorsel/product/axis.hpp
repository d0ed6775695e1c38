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

// Between n samples and the lowest `kept` frequencies, for the lines of an array (outer, :, inner).
template <class Real> class AxisTransform {
  using Simd = simd::Lanes<Real>;
  using Dense = Eigen::MatrixX<Real>;

 public:
  // Rough operations per sample, at BLAS's rate.
  static double cost(Axis axis, Index kept) {
    return 40.0 + (by_product(axis, kept) ? 2 * kept : 60);
  }

  AxisTransform(Axis axis, Index kept, Index outer, Index inner)
      : n_(axis.n), kept_(kept), inner_(inner), lines_(outer * inner) {
    if (!by_product(axis, kept)) {
      plan_ = CosinePlan<Real>::cached(n_);
      width_ = 2 * lines_ > Simd::kCount ? 2 * Simd::kCount : 2;
      return;
    }
    width_ = std::min(lines_, std::clamp<Index>(8 * ceil_div(lines_, 16), 8, 192));
    if constexpr (std::is_same_v<Real, double>) vectors_ = axis.vectors;
    if (vectors_) return;
    own_ = Dense::NullaryExpr(n_, kept, [&](Index i, Index k) -> Real {
      if (axis.vectors) return axis.vectors[k * n_ + i];
      return unit_root((2 * i + 1) * k, 4 * n_).real() * std::sqrt((k ? 2.0 : 1.0) / n_);
    });
  }

  Index bundles() const { return ceil_div(lines_, width_); }
  Index bundle_size() const { return n_ * width_; }
  Index buffer_size() const { return width_ * (plan_ ? plan_->buffer_rows() : n_ + kept_); }
  bool shrinks() const { return kept_ < n_; }
  Index spectrum_size() const { return kept_ * lines_; }

  // The samples fill the first bundle_size() places of the buffer, in an order of its own.
  template <bool Store, class T> void copy_samples(Index bundle, T* array, Real* buffer) const {
    lines(bundle, n_, plan_ ? plan_->sample_rows() : nullptr).template copy<Store>(array, buffer);
  }

  template <class T> void analyse(Index bundle, Real* buffer, T* spectrum) const {
    if (plan_) {
      cosine<false>(buffer);
    } else {
      blas::product<Real>(samples(buffer), blas::kPlain, basis(), frequencies(buffer));
    }
    copy_spectrum<true>(bundle, spectrum, buffer);
  }

  template <class T> void synthesise(Index bundle, const T* spectrum, Real* buffer) const {
    copy_spectrum<false>(bundle, spectrum, buffer);
    if (!plan_)
      return blas::product<Real>(frequencies(buffer), blas::kTransposed, basis(), samples(buffer));
    for (Index k = kept_; k < n_; ++k)
      std::fill_n(buffer + plan_->frequency_rows()[k] * width_, width_, Real{0});
    cosine<true>(buffer);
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
    lines(bundle, kept_, plan_ ? plan_->frequency_rows() : nullptr)
        .template copy<Store>(array, plan_ ? buffer : buffer + bundle_size());
  }

  template <bool Inverse> void cosine(Real* buffer) const {
    if (width_ == 2) return plan_->template run<Inverse>(reinterpret_cast<Complex<Real>*>(buffer));
    plan_->template run<Inverse>(reinterpret_cast<Complex<typename Simd::Pack>*>(buffer));
  }

  Eigen::Map<const Dense> basis() const { return {vectors_ ? vectors_ : own_.data(), n_, kept_}; }
  Eigen::Map<Dense> samples(Real* buffer) const { return {buffer, width_, n_}; }
  Eigen::Map<Dense> frequencies(Real* buffer) const {
    return {buffer + bundle_size(), width_, kept_};
  }

  Index n_, kept_, inner_, lines_, width_;
  const Real* vectors_ = nullptr;
  Dense own_;  // the basis, where the caller's will not do
  std::shared_ptr<const CosinePlan<Real>> plan_;
};

}  // namespace sensorsel
