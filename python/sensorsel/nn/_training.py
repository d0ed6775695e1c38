"""Rows as tensors, and the training loop with the early stopping of section 5.5."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from sensorsel._data.history import History
from sensorsel._data.lagged import LaggedMoments
from sensorsel._progress import Report
from sensorsel._typing import Floats, Ints

CHUNK = 1024  # rows in one forward pass outside training


def checked_device(device: Any) -> torch.device:
    try:
        chosen = torch.device(device)
        torch.zeros(1, device=chosen).cpu()
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        raise ValueError(
            f"device={device!r} cannot be used: {str(error).splitlines()[0]}"
        ) from None
    return chosen


@dataclass(frozen=True)
class Rows:
    """Rows of a standardised series. Their past is looked up when needed, never stacked."""

    grid: Tensor  # (step, node)
    places: Tensor  # (row, lags + 1): each row's steps, the present first
    known: Tensor  # (row, node): 1 at a real reading. Filled gaps are inputs, but never targets

    @classmethod
    def of(cls, history: History, moments: LaggedMoments, device: torch.device) -> Self:
        """All of the history, less the trend of `moments`."""
        (grid, places), lags = moments.on_grid(history), moments.lags
        return cls(
            torch.tensor(grid, dtype=torch.float32, device=device),
            torch.tensor(places[:, None] - np.arange(lags + 1), device=device),
            torch.tensor(~np.isnan(history.readings()), dtype=torch.float32, device=device),
        )

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, places=self.places[rows], known=self.known[rows])

    @property
    def inputs(self) -> Tensor:
        return self.grid[self.places]

    @property
    def present(self) -> Tensor:
        return self.grid[self.places[:, 0]]

    def through(self, function: Callable[[Tensor], Tensor]) -> Tensor:
        """`function` of all the inputs, with no gradients."""
        with torch.no_grad():
            parts = (self[at : at + CHUNK] for at in range(0, len(self), CHUNK))
            return torch.cat([function(part.inputs) for part in parts])

    def mask(self, off: Ints) -> Tensor:
        """0 at those sensors, and 1 at the others."""
        mask = np.ones(self.grid.shape[1])
        mask[off] = 0
        return self.tensor(mask)

    def tensor(self, values: Any) -> Tensor:
        return torch.tensor(np.array(values), dtype=torch.float32, device=self.grid.device)


def mean_square(residuals: Tensor, counted: Tensor) -> Tensor:
    return (residuals.square() * counted).sum() / counted.sum().clamp(min=1)


@dataclass(frozen=True)
class Schedule:
    adam: bool  # else plain gradient descent
    learning_rate: float
    batch_size: int
    max_epochs: int
    # Stop when the validation loss's mean over `window` epochs exceeds the mean `stride` earlier.
    window: int = 5
    stride: int = 5

    def should_stop(self, losses: list[float]) -> bool:
        done, span = len(losses), self.window + self.stride
        if done < span or (done - span) % self.stride:
            return False
        return sum(losses[-self.window :]) > sum(losses[-span : -self.stride])


def epochs(
    parameters: Iterable[Any],
    loss: Callable[[Tensor], Tensor],
    n_rows: int,
    schedule: Schedule,
    rng: np.random.Generator,
    report: Report | None,
    after_step: Callable[[], object] | None = None,
) -> Iterator[float]:
    """Yields each epoch's mean loss. `loss` takes a batch of row numbers."""
    kind = torch.optim.Adam if schedule.adam else torch.optim.SGD
    optimiser = kind(parameters, lr=schedule.learning_rate, fused=True)
    for epoch in range(1, schedule.max_epochs + 1):
        total: Any = 0.0
        for batch in torch.split(torch.from_numpy(rng.permutation(n_rows)), schedule.batch_size):
            optimiser.zero_grad()
            with torch.enable_grad():
                value = loss(batch)
                torch.autograd.backward(value)
            optimiser.step()
            if after_step:
                after_step()
            total = total + value.detach() * len(batch)
        if report:
            report(epoch / schedule.max_epochs)
        yield finite(float(total) / n_rows, epoch, schedule)


def finite(loss: float, epoch: int, schedule: Schedule) -> float:
    if not math.isfinite(loss):
        raise ValueError(
            f"training diverged: the loss is {loss} in epoch {epoch}. Give a learning_rate below"
            f" {schedule.learning_rate:g}"
        )
    return loss


def train(
    network: torch.nn.Module,
    loss: Callable[[Tensor], Tensor],
    n_rows: int,
    validate: Callable[[], Tensor],
    schedule: Schedule,
    rng: np.random.Generator,
    report: Report | None,
) -> Floats:
    """Leaves the network at its best epoch. Returns (epoch, [training, validation]) losses.

    Row 0 is the untrained network, whose training loss is NaN.
    """

    def snapshot() -> list[Tensor]:
        return [parameter.detach().clone() for parameter in network.parameters()]

    training, validation, best = [math.nan], [float(validate())], snapshot()
    for value in epochs(network.parameters(), loss, n_rows, schedule, rng, report):
        training.append(value)
        validation.append(finite(float(validate()), len(validation), schedule))
        if validation[-1] < min(validation[:-1]):
            best = snapshot()
        if schedule.should_stop(validation[1:]):
            break
    for parameter, kept in zip(network.parameters(), best, strict=True):
        parameter.data = kept
    return np.c_[training, validation]
