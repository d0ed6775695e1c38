"""Graph convolutional networks, on torch."""

from sensorsel._extras import optional as _optional

_optional("torch", "nn", "sensorsel.nn")

from sensorsel.nn._chebnet import ChebNet  # noqa: E402
from sensorsel.nn._selector import GCNSelector  # noqa: E402

__all__ = ["ChebNet", "GCNSelector"]
