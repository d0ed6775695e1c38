"""All of PySensors, on sensorsel's kernels where those are faster. Change only the import."""

from sensorsel._extras import optional as _optional

__version__: str = _optional("pysensors", "pysensors", "sensorsel.compat.pysensors").__version__

from sensorsel.compat.pysensors import (
    _mirror,
    basis,
    classification,
    optimizers,
    reconstruction,
    utils,
)
from sensorsel.compat.pysensors.basis import SVD
from sensorsel.compat.pysensors.classification import SSPOC
from sensorsel.compat.pysensors.optimizers import CCQR, QR
from sensorsel.compat.pysensors.reconstruction import SSPOR

__all__ = [
    "CCQR",
    "QR",
    "SSPOC",
    "SSPOR",
    "SVD",
    "basis",
    "classification",
    "optimizers",
    "reconstruction",
    "utils",
]

_mirror.mirror(__name__, [SSPOR, SVD, QR, CCQR, optimizers.GQR, optimizers.TPGR])
