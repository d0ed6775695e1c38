"""Criterion: what every rule for picking sensors offers."""

from abc import ABC, abstractmethod
from typing import Any, Protocol, Self

from sensorsel._typing import Ints


class Choice(Protocol):
    """A criterion's result, which may hold more."""

    @property
    def indices(self) -> Ints:
        """The sensors, numbered as in the history, in the order chosen."""


class Criterion(ABC):
    @abstractmethod
    def select(self, history: Any, request: Any) -> Choice:
        """The sensors to keep for a `Request`, or to switch off for an `OffRequest`."""

    def refine(self, history: Any, request: Any, chosen: Ints) -> Ints:
        """A set that is no worse than `chosen`, which meets the request, and meets it too."""
        return chosen

    def for_tuning(self) -> Self:
        """The form that compares settings, which may be quicker and rougher."""
        return self
