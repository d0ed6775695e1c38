// What each candidate of a pool would gain: beside the chosen sensors, or in place of one of them.
#pragma once

#include "sensorsel/core/norms.hpp"
#include "sensorsel/exchange/conditional.hpp"

namespace sensorsel::exchange {

// With r_i the residual of reading i, a candidate gains tr(inv(den) num), where den holds the
// covariances of its rows' residuals and num their products under the objective.
struct Blocks {
  Vector num, den;  // each candidate's square block, one after another

  // den += c_den a a', and num += a b' + b a' + c_num a a', for a and b with an entry per row.
  void update(const Pool& pool, const double* a, const double* b, double c_den, double c_num) {
    double *n = num.data(), *d = den.data();
    if (pool.singles()) {
      const Index count = pool.count();
#pragma omp simd
      for (Index i = 0; i < count; ++i) {
        d[i] += c_den * a[i] * a[i];
        n[i] += a[i] * (2 * b[i] + c_num * a[i]);
      }
      return;
    }
    for (Index g = 0; g < pool.count(); ++g)
      for (Index j = pool.first[g]; j < pool.first[g + 1]; ++j)
        for (Index i = pool.first[g]; i < pool.first[g + 1]; ++i) {
          *d++ += c_den * a[i] * a[j];
          *n++ += a[i] * (b[j] + c_num * a[j]) + b[i] * a[j];
        }
  }

  // It overwrites the blocks, by eliminating one row of each after another.
  void consume(const Pool& pool, Vector& gains) {
    gains.setZero(pool.count());
    double *n = num.data(), *d = den.data();
    if (pool.singles()) {
      for (Index i = 0; i < gains.size(); ++i)
        gains[i] = n[i] / std::max(d[i], pool.noise[i]) + pool.bonus[i];
      return;
    }
    for (Index g = 0; g < pool.count(); ++g) {
      const Index size = pool.size(g), first = pool.first[g];
      for (Index p = 0; p < size; ++p) {
        const double *dp = d + p * size, *np = n + p * size;
        const double inverse = 1 / std::max(dp[p], pool.noise[first + p]);
        gains[g] += np[p] * inverse + pool.bonus[first + p];
        for (Index j = p + 1; j < size; ++j)
          for (Index i = j; i < size; ++i) {
            const double li = dp[i] * inverse, lj = dp[j] * inverse;
            d[j * size + i] -= li * dp[j];
            n[j * size + i] += li * (lj * np[p] - np[j]) - np[i] * lj;
          }
      }
      n += size * size;
      d += size * size;
    }
  }
};

// Dropping some of the readings, with their duals made orthonormal.
struct Removal {
  Indices slots;  // the readings' places
  Matrix whitener, gram;
  double loss = 0;  // the rise in the error

  Removal(const Matrix& precision, const Matrix& dual_gram, Indices places, double bonus)
      : slots(std::move(places)), whitener(length(slots), length(slots)),
        gram(length(slots), length(slots)) {
    const Index count = length(slots);
    for (Index q = 0; q < count; ++q)
      for (Index p = 0; p < count; ++p) {
        whitener(p, q) = precision(slots[p], slots[q]);
        gram(p, q) = dual_gram(slots[p], slots[q]);
      }
    if (count == 1) {
      gram(0, 0) /= whitener(0, 0);
      whitener(0, 0) = 1 / std::sqrt(whitener(0, 0));
    } else if (blas::cholesky(whitener)) {
      blas::whiten_rows(gram, whitener);
      gram = Matrix(gram.transpose());
      blas::whiten_rows(gram, whitener);
      whitener = invert_lower(whitener);
    } else {
      bonus = kInfinity;
    }
    loss = bonus;
    for (Index p = 0; p < count; ++p) loss += gram(p, p);
  }
};

struct Scores {
  Matrix coefficients;  // (rows, capacity): the regression of each row on the readings
  Matrix cross;         // the same shape: each residual's product with each dual
  Blocks blocks;

  struct Scratch {
    Blocks blocks;
    Vector a, b, gains;
  };

  // From scratch, for rows that are not among the readings. `rounding` times a row's squared length
  // is taken off its numerator, so that rounding cannot make a gain out of a twin of a sensor.
  Scores(const Pool& pool, const Conditional& given, Index capacity, double rounding)
      : coefficients(pool.rows.rows(), capacity), cross(pool.rows.rows(), capacity) {
    using blas::kPlain, blas::kTransposed;
    const Index count = given.penalty.size(), width = given.maps.cols() - count;
    Indices corner(1, 0);
    for (Index g = 0; g < pool.count(); ++g)
      corner.push_back(corner.back() + pool.size(g) * pool.size(g));
    blocks.num.resize(corner.back());
    blocks.den.resize(corner.back());
    struct Tiles {
      Matrix rows, products, charged;
    };
    const double work = given.maps.size() / 16.0;
    parallel_ranges_with<Tiles>(pool.count(), kTileRows, work, [&](Index g0, Index many, Tiles& t) {
      const Index at = pool.first[g0], size = pool.first[g0 + many] - at;
      const MatrixView rows = pool.tile(at, size, t.rows);
      t.products.resize(size, count + width);
      blas::gemm(1, kPlain, rows, kPlain, given.maps, 0, t.products);
      const auto known = t.products.leftCols(count), left = t.products.rightCols(width);
      auto a = coefficients.block(at, 0, size, count), c = cross.block(at, 0, size, count);
      a = known;
      blas::times_lower(a, given.inverse_root);
      blas::gemm(1, kPlain, left, kTransposed, given.dual_targets, 0, c);
      t.charged = scaled_columns(a, given.penalty);
      if (given.penalty.any()) blas::gemm(1, kPlain, t.charged, kPlain, given.precision, 1, c);

      Index widest = 1;
      for (Index g = g0; g < g0 + many; ++g) widest = std::max(widest, pool.size(g));
      for (Index lag = 0; lag < widest; ++lag) {  // each diagonal of the blocks
        const auto dots = [&](const MatrixView& x, const MatrixView& y) {
          return row_dots(x.topRows(size - lag), y.bottomRows(size - lag));
        };
        Vector num = dots(left, left) - dots(t.charged, a), den = dots(known, known);
        const Vector prior = lag > 0 ? dots(rows, rows) : Vector();
        for (Index i = 0; i < size - lag; ++i) {
          if (lag == 0) num[i] -= pool.penalty[at + i] + rounding * pool.norms[at + i];
          den[i] = (lag > 0 ? prior[i] : pool.norms[at + i] + pool.noise[at + i]) - den[i];
        }
        for (Index g = g0; g < g0 + many; ++g)
          for (Index p = 0, side = pool.size(g); p + lag < side; ++p) {
            const Index diagonal = corner[g] + p * (side + 1), i = pool.first[g] - at + p;
            blocks.num[diagonal + lag] = blocks.num[diagonal + lag * side] = num[i];
            blocks.den[diagonal + lag] = blocks.den[diagonal + lag * side] = den[i];
          }
      }
    });
  }

  // Each candidate's gain once `removal`, if there is one, has been made.
  Vector& gains(const Pool& pool, const Removal* removal, Scratch& s) const {
    if (removal && pool.singles() && length(removal->slots) == 1) {  // the same, in one loop
      const Index count = pool.count();
      s.gains.resize(count);
      const double *a = coefficients.data() + count * removal->slots[0], *num = blocks.num.data();
      const double *b = cross.data() + count * removal->slots[0], *den = blocks.den.data();
      const double *noise = pool.noise.data(), *bonus = pool.bonus.data();
      const double scale = removal->whitener(0, 0), gram = removal->gram(0, 0);
      double* gains = s.gains.data();
#pragma omp simd
      for (Index i = 0; i < count; ++i) {
        const double l = scale * a[i], left = den[i] + l * l, least = noise[i];
        gains[i] =
            (num[i] + l * (2 * scale * b[i] + gram * l)) / (left > least ? left : least) + bonus[i];
      }
      return s.gains;
    }
    s.blocks = blocks;
    const Index count = removal ? length(removal->slots) : 0;
    for (Index p = 0; p < count; ++p) {
      s.a.setZero(cross.rows());
      s.b.setZero(cross.rows());
      for (Index q = 0; q < count; ++q) {
        const Index slot = removal->slots[q];
        const double mixed = removal->gram.col(p).dot(removal->whitener.col(q)) / 2;
        add_scaled(removal->whitener(p, q), &coefficients(0, slot), s.a.data(), cross.rows());
        add_scaled(removal->whitener(p, q), &cross(0, slot), s.b.data(), cross.rows());
        add_scaled(mixed, &coefficients(0, slot), s.b.data(), cross.rows());
      }
      s.blocks.update(pool, s.a.data(), s.b.data(), 1, 0);
    }
    s.blocks.consume(pool, s.gains);
    return s.gains;
  }
};

}  // namespace sensorsel::exchange
