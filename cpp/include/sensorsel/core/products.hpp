// Threaded products of a tall matrix: its Gram matrix, and its product with a small one.
#pragma once

#include "sensorsel/core/blas.hpp"
#include "sensorsel/core/parallel.hpp"
#include "sensorsel/core/rows.hpp"
#include "sensorsel/core/simd.hpp"

namespace sensorsel {

inline void mirror_lower(MatrixSpan m) {
  using Simd = simd::Lanes<double>;
  constexpr int W = Simd::kCount;
  parallel_ranges(m.cols(), 4 * W, m.rows(), [&](Index first, Index count) {
    const Index whole = count == 4 * W ? first : 0;  // rows that are done in squares
    for (Index i = 0; i < whole; i += W)
      for (Index j = first; j < first + count; j += W) {
        Simd::Pack square[W];
        for (int k = 0; k < W; ++k) square[k] = Simd::load(&m(j, i + k));
        Simd::transpose(square);
        for (int k = 0; k < W; ++k) Simd::store(&m(i, j + k), square[k]);
      }
    for (Index i = whole; i < first + count; ++i)
      for (Index j = std::max(first, i + 1); j < first + count; ++j) m(i, j) = m(j, i);
  });
}

// The sum of op(tile) op(tile)' over the tiles that fill(first, count, tile) makes from ranges of
// [0, total). Partial sums are added in a fixed order, so the thread count changes no bit.
template <class Fill> Matrix sum_of_squares(Index side, Index total, blas::Op op, Fill&& fill) {
  const Index tile_size = std::max<Index>(kTileRows, 32768 / std::max<Index>(side, 1));
  const Index chunk = tile_size * std::clamp<Index>(total / (32 * tile_size), 1, 8);
  const Index chunks = ceil_div(total, chunk);
  // Each lane holds one side x side matrix: together they stay well under the input's size.
  const Index affordable = std::max<Index>(2, total / (8 * std::max<Index>(side, 1)));
  std::vector<Matrix> partial(std::min({max_threads(), chunks, affordable})), tiles(partial.size());
  Matrix sum = Matrix::Zero(side, side);
  for (Index done = 0; done < chunks; done += length(partial)) {
    const Index lanes = std::min(length(partial), chunks - done);
    parallel_for(lanes, 0.1 * lanes * chunk * side * side, [&](Index lane) {
      const Index begin = (done + lane) * chunk, end = std::min(total, begin + chunk);
      partial[lane].resize(side, side);
      for (Index first = begin; first < end; first += tile_size) {
        check_interrupt();
        fill(first, std::min(tile_size, end - first), tiles[lane]);
        blas::syrk(1, op, tiles[lane], first == begin ? 0 : 1, partial[lane]);
      }
    });
    parallel_ranges(side, 32, 0.5 * lanes * side, [&](Index first, Index count) {
      for (Index j = first; j < first + count; ++j)
        for (Index lane = 0; lane < lanes; ++lane)
          sum.col(j).tail(side - j) += partial[lane].col(j).tail(side - j);
    });
  }
  mirror_lower(sum);
  return sum;
}

// rows' rows, (cols, cols).
inline Matrix gram(const Rows& rows) {
  return sum_of_squares(rows.cols(), rows.rows(), blas::kTransposed,
                        [&](Index first, Index count, Matrix& tile) {
                          tile.resize(count, rows.cols());
                          rows.read({first, count}, tile);
                        });
}

// rows rows', (rows, rows).
inline Matrix outer_gram(const Rows& rows) {
  return sum_of_squares(rows.rows(), rows.cols(), blas::kPlain,
                        [&](Index first, Index count, Matrix& tile) {
                          tile.resize(rows.rows(), count);
                          rows.columns(first, count).read({0, rows.rows()}, tile);
                        });
}

// out (rows, m) = rows right.
inline void multiply(const Rows& rows, const MatrixView& right /* (cols, m) */, MatrixSpan out) {
  require(right.rows() == rows.cols(), "multiply: the inner sizes differ");
  struct Scratch {
    Matrix tile, product;
  };
  constexpr Index kDepth = 1024;  // bounds the tile when the matrix is wide
  parallel_ranges_with<Scratch>(
      rows.rows(), kTileRows, rows.cols(), [&](Index first, Index count, Scratch& s) {
        s.tile.resize(count, std::min(kDepth, rows.cols()));
        s.product.setZero(count, right.cols());
        for (Index left = 0; left < rows.cols(); left += kDepth) {
          const Index depth = std::min(kDepth, rows.cols() - left);
          rows.columns(left, depth).read({first, count}, s.tile.leftCols(depth));
          blas::gemm(1, blas::kPlain, s.tile.leftCols(depth), blas::kPlain,
                     right.middleRows(left, depth), 1, s.product);
        }
        out.middleRows(first, count) = s.product;
      });
}

}  // namespace sensorsel
