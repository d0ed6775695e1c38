"""Estimators that fill gaps and track a network. Import them from `sensorsel`."""

from sensorsel.reconstruction._kalman import KrigedKalmanFilter
from sensorsel.reconstruction._multi_kernel import MultiKernelKalmanFilter
from sensorsel.reconstruction._reconstructor import GraphReconstructor

__all__ = ["GraphReconstructor", "KrigedKalmanFilter", "MultiKernelKalmanFilter"]
