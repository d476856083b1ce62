"""From (h3, h4) to the kernel and Gaussian that have them, and which pairs can be reached."""

from jaxnearnormal.core.calibration.region import check_region, h3_limit
from jaxnearnormal.core.calibration.symmetric import (
    H4_MAX,
    H4_MIN,
    Calibration,
    check_calibration,
    symmetric_shape,
)

__all__ = [
    "H4_MAX",
    "H4_MIN",
    "Calibration",
    "check_calibration",
    "check_region",
    "h3_limit",
    "symmetric_shape",
]
