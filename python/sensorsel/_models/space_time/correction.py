"""The stages after the Gaussian one: the learnt correction, and the width of the bands."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sensorsel._models.space_time.analogues import Analogues
from sensorsel._models.space_time.features import Describer
from sensorsel._models.space_time.low_rank import LowRank
from sensorsel._models.space_time.network import Network
from sensorsel._models.space_time.other_cycles import with_other_cycles
from sensorsel._models.space_time.posterior import Posterior
from sensorsel._models.space_time.spread import Design
from sensorsel._typing import Floats, Ints

CHUNK = 8192


@dataclass(frozen=True)
class Blend:
    """Moves the Gaussian estimates towards those of low-rank tensors, if there are any."""

    tensors: tuple[LowRank, ...]
    shares: Floats  # by kind of gap

    def apply(self, posterior: Posterior, entries: Ints, kind: Ints) -> tuple[Floats, Floats]:
        """The tensors' standardised table, and what to add to the estimates."""
        if not self.tensors:
            return posterior.standard, np.zeros(len(entries))
        # Each fit ends in another local optimum, so their mean is the steadier.
        table = np.mean([tensor.estimate(posterior) for tensor in self.tensors], axis=0)
        table = with_other_cycles(posterior, table)
        theirs = posterior.model.marginal.restore(table.take(entries), entries // posterior.times)
        return table, self.shares[kind] * (theirs - posterior.estimate(entries))

    def refit(self, posterior: Posterior, sweeps: int) -> Self:
        return replace(self, tensors=tuple(x.refit(posterior, sweeps) for x in self.tensors))


@dataclass(frozen=True)
class Correction:
    blend: Blend
    analogues: Analogues
    network: Network
    shares: Floats  # how much of the network's answer is applied, by kind of gap

    def apply(
        self, posterior: Posterior, entries: Ints, design: Design, size: Floats
    ) -> tuple[Floats, Floats]:
        """What to add to the estimates, and the size of their errors then; `size` is that now."""
        low_rank, blended = self.blend.apply(posterior, entries, design.kind)
        describe, unit = Describer(posterior, self.analogues, low_rank), size / design.slope
        shift, left = np.empty((2, len(entries)))
        for first in range(0, len(entries), CHUNK):
            part = slice(first, first + CHUNK)
            features = describe(entries[part], design.columns[part], unit[part])
            shift[part], left[part] = self.network.predict(features)
        learnt, size = self.scaled(shift, left, design.kind, size)
        return blended + learnt, size

    def scaled(
        self, shift: Floats, left: Floats, kind: Ints, size: Floats
    ) -> tuple[Floats, Floats]:
        """From the network's outputs to the readings' units."""
        share = self.shares[kind]
        return share * shift * size, left**share * size


@dataclass(frozen=True)
class Bands:
    errors: Floats  # the coefficients of the Gaussian estimate's absolute error
    draws: Floats  # those of the absolute departure of a draw from the Gaussian mean
    widths: Floats  # the std over the expected absolute error, by kind of gap
    ceilings: Floats  # by site, its anomalies' std over that of its smoothed spectrum; at most 1
