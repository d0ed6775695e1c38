"""PySensors' own classifier. It gains from our `SVD` as its basis."""

from pysensors.classification import SSPOC

__all__ = ["SSPOC"]
