"""PySensors' classes on sensorsel's kernels. Change the import, and keep the rest."""

from sensorsel._extras import optional as _optional

_optional("pysensors", "pysensors", "sensorsel.compat.pysensors")

from sensorsel.compat.pysensors import basis, optimizers  # noqa: E402
from sensorsel.compat.pysensors._sspor import SSPOR  # noqa: E402
from sensorsel.compat.pysensors.basis import SVD  # noqa: E402
from sensorsel.compat.pysensors.optimizers import CCQR, QR  # noqa: E402

__all__ = ["CCQR", "QR", "SSPOR", "SVD", "basis", "optimizers"]
