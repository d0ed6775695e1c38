"""Estimators that fill gaps and track a network. Import them from `sensorsel`."""

from sensorsel.reconstruction._cohesion import CohesionRegression
from sensorsel.reconstruction._imputer import SpaceTimeImputer
from sensorsel.reconstruction._kalman import KrigedKalmanFilter
from sensorsel.reconstruction._kernel_regression import KernelGraphRegression
from sensorsel.reconstruction._multi_kernel import MultiKernelKalmanFilter
from sensorsel.reconstruction._reconstructor import GraphReconstructor

__all__ = [
    "CohesionRegression",
    "GraphReconstructor",
    "KernelGraphRegression",
    "KrigedKalmanFilter",
    "MultiKernelKalmanFilter",
    "SpaceTimeImputer",
]
