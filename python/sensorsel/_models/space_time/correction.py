"""The stages after the Gaussian one: the learnt correction, and the width of the bands."""

from dataclasses import dataclass

import numpy as np

from sensorsel._models.space_time.analogues import Analogues
from sensorsel._models.space_time.features import Describer
from sensorsel._models.space_time.network import Network
from sensorsel._models.space_time.posterior import Posterior
from sensorsel._models.space_time.spread import Design
from sensorsel._typing import Floats, Ints

CHUNK = 8192


@dataclass(frozen=True)
class Correction:
    analogues: Analogues
    network: Network
    shares: Floats  # how much of it is applied, by kind of gap

    def apply(
        self, posterior: Posterior, entries: Ints, design: Design, size: Floats
    ) -> tuple[Floats, Floats]:
        """What to add to the estimates, and the size of their errors then; `size` is that now."""
        describe, unit = Describer(posterior, self.analogues), size / design.slope
        shift, left = np.empty((2, len(entries)))
        for first in range(0, len(entries), CHUNK):
            part = slice(first, first + CHUNK)
            features = describe(entries[part], design.columns[part], unit[part])
            shift[part], left[part] = self.network.predict(features)
        return self.scaled(shift, left, design.kind, size)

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
