// The precision of a table of sites and times: Q = C' G P G C, with C the cosine transform along
// time, G a gain per site and frequency, and P one matrix between sites per band of frequencies.
#pragma once

#include "sensorsel/graph_fourier.hpp"

namespace sensorsel {

// Arrays are C-ordered. Without parents, a band's matrix is P itself. With them, P = W' W, and row
// i of W has the entry matrices[band, i, j] in column parents[i, j].
template <class Real> struct BandedSpectrum {
  Index sites, times;
  const Real* gain;                // (sites, times)
  Indices edges;                   // band b is the frequencies [edges[b], edges[b + 1])
  const Real* matrices;            // (bands, sites, width)
  Index width;                     // `sites`, or the number of parents
  const Index* parents = nullptr;  // (sites, width)
};

template <class Real> class SpaceTimePrecision {
  using Dense = Eigen::MatrixX<Real>;
  static constexpr Index kSparseChunk = 16, kDenseChunk = 192;

 public:
  explicit SpaceTimePrecision(const BandedSpectrum<Real>& model)
      : model_(model), cosine_(Axis{model.times}, model.times, model.sites, 1) {
    const Indices& edges = model.edges;
    require(edges.size() > 1 && edges.front() == 0 && edges.back() == model.times &&
                std::is_sorted(edges.begin(), edges.end()),
            "the bands must cover the frequencies in order");
    for (Index i = 0; model.parents && i < model.sites * model.width; ++i)
      require(0 <= model.parents[i] && model.parents[i] < model.sites, "a parent is not a site");
    const Index most = model.parents ? kSparseChunk : kDenseChunk;
    for (Index b = 0; b + 1 < length(edges); ++b)
      for (Index k = edges[b]; k < edges[b + 1]; k += most)
        chunks_.push_back({b, k, std::min(most, edges[b + 1] - k)});
    const Index reals = std::max(cosine_.buffer_size(), 2 * most * model.sites);
    for (Index thread = 0; thread < max_threads(); ++thread)
      scratch_.emplace_back(ceil_div(reals * sizeof(Real), sizeof(double)));
  }

  // table = Q table - C' G force, in place. `force` is a spectrum, or null for zero.
  void apply(Real* table, const Real* force = nullptr) {
    share(cosine_.bundles(), [&](Index bundle, Real* buffer) {
      cosine_.template copy_samples<false>(bundle, table, buffer);
      cosine_.analyse(bundle, buffer, table);
    });
    share(length(chunks_), [&](Index c, Real* buffer) { mix(chunks_[c], table, force, buffer); });
    share(cosine_.bundles(), [&](Index bundle, Real* buffer) {
      cosine_.synthesise(bundle, table, buffer);
      cosine_.template copy_samples<true>(bundle, table, buffer);
    });
  }

 private:
  struct Chunk {
    Index band, first, count;
  };

  template <class Task> void share(Index count, Task&& task) {
    struct Lane {
      Real* buffer = nullptr;
    };
    std::atomic<Index> lanes{0};
    parallel_for_with<Lane>(count, 2.0 * model_.sites * model_.times, [&](Index i, Lane& lane) {
      if (!lane.buffer) lane.buffer = reinterpret_cast<Real*>(scratch_.at(lanes++).data());
      task(i, lane.buffer);
    });
  }

  // spectrum = G (P G spectrum - force), on a few frequencies of one band.
  void mix(Chunk chunk, Real* spectrum, const Real* force, Real* buffer) const {
    const Index n = model_.sites, count = chunk.count;
    const Index stride = model_.parents ? kSparseChunk : count;
    Real *in = buffer, *out = buffer + n * stride;
    for (Index i = 0; i < n; ++i) {
      const Index at = i * model_.times + chunk.first;
      for (Index k = 0; k < count; ++k) in[i * stride + k] = model_.gain[at + k] * spectrum[at + k];
      std::fill(in + i * stride + count, in + (i + 1) * stride, Real{0});
    }
    const Real* matrix = model_.matrices + chunk.band * n * model_.width;
    if (model_.parents) {
      sparse_product(matrix, in, out);
    } else {
      blas::product<Real>(Dense::Map(in, count, n), blas::kPlain, Dense::Map(matrix, n, n),
                          Dense::Map(out, count, n));
    }
    for (Index i = 0; i < n; ++i) {
      const Index at = i * model_.times + chunk.first;
      Real* row = out + i * stride;
      if (force)
        for (Index k = 0; k < count; ++k) row[k] -= force[at + k];
      for (Index k = 0; k < count; ++k) spectrum[at + k] = model_.gain[at + k] * row[k];
    }
  }

  // out = W' W in, in one pass over the rows of W.
  void sparse_product(const Real* weights, const Real* in, Real* out) const {
    using Row = Eigen::Array<Real, kSparseChunk, 1>;
    std::fill_n(out, model_.sites * kSparseChunk, Real{0});
    const Index width = model_.width, *parents = model_.parents;
    for (Index i = 0; i < model_.sites; ++i, parents += width, weights += width) {
      Row innovation = Row::Zero();
      for (Index j = 0; j < width; ++j)
        innovation += weights[j] * Row::Map(in + parents[j] * kSparseChunk);
      for (Index j = 0; j < width; ++j)
        Row::Map(out + parents[j] * kSparseChunk) += weights[j] * innovation;
    }
  }

  const BandedSpectrum<Real>& model_;
  AxisTransform<Real> cosine_;
  std::vector<Chunk> chunks_;
  std::vector<Buffer> scratch_;
};

}  // namespace sensorsel
