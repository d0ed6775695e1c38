"""Estimators that choose sensors and reconstruct the rest. Import them from `sensorsel`."""

from sensorsel.selection._evaluate import Evaluation, evaluate
from sensorsel.selection._kernel import KernelSelector
from sensorsel.selection._modal import ModalSelector
from sensorsel.selection._network import NetworkSelector
from sensorsel.selection._sensor import SensorSelector
from sensorsel.selection._target import TargetSelector

__all__ = [
    "Evaluation",
    "KernelSelector",
    "ModalSelector",
    "NetworkSelector",
    "SensorSelector",
    "TargetSelector",
    "evaluate",
]
