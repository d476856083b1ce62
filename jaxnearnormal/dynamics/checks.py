"""Checks of the arguments of the simulators and the experiments."""

import math
from numbers import Integral, Real


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, ends: str = "[]"
) -> None:
    """Require a finite number in an interval, whose ``ends`` are closed ``[]`` or open ``()``."""
    if isinstance(value, Real) and math.isfinite(number := float(value)):
        above = number >= low if ends[0] == "[" else number > low
        below = number <= high if ends[1] == "]" else number < high
        if above and below:
            return
    limits = []
    if low > -math.inf:
        limits.append(f" {'at least' if ends[0] == '[' else 'above'} {low:g}")
    if high < math.inf:
        limits.append(f" {'at most' if ends[1] == ']' else 'below'} {high:g}")
    raise ValueError(f"{name} must be a finite number{' and'.join(limits)}, not {value}")


def check_integer(name: str, value: object, low: int) -> None:
    if not isinstance(value, Integral) or int(value) < low:
        raise ValueError(f"{name} must be an integer of at least {low}, not {value}")
