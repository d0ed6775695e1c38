"""The subset with the least error under kernel ridge regression: Coutino, Chepuri and Leus."""

from dataclasses import dataclass, replace
from typing import Self

from sensorsel import _checks
from sensorsel._criteria.base import Choice, Criterion
from sensorsel.graph._spatial_kernel import KernelSetting, Moments, SpatialKernel
from sensorsel.ops._request import Request
from sensorsel.ops._subset import solve_subset


@dataclass(frozen=True)
class KernelCriterion(Criterion):
    kernel: SpatialKernel
    setting: KernelSetting
    method: str
    swaps: bool = True

    def select(self, history: Moments, request: Request) -> Choice:
        length, ridge = self.setting
        matrices = self.kernel.block(history.sites, length), self.kernel.with_noise(history)
        kernel, moment = (_checks.column_major("kernel", x) for x in matrices)
        return solve_subset(kernel, moment, request, ridge, self.method, self.swaps)

    def for_tuning(self) -> Self:
        return replace(self, method="greedy", swaps=False)
