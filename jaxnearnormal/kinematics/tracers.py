"""Surface-density profiles of the member stars, which set the prior odds of membership."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
KINDS = ("plummer", "exponential", "sersic", "king", "steep", "uniform")
_FORMS = "plummer, exponential, sersic:N, king:TIDAL_OVER_CORE, steep[:R1,W1,R2,W2,...], uniform"


@dataclass(frozen=True)
class Tracer:
    """A surface density against circularised radius, up to a constant factor.

    Build one with :meth:`parse` or :meth:`table`. ``size`` is the circularised half-light
    radius; ``values`` are the further numbers of ``kind``.
    """

    kind: str
    size: float = 1.0
    values: tuple[float, ...] = ()

    @classmethod
    def parse(cls, text: str, size: float) -> "Tracer":
        """A profile such as ``"plummer"`` or ``"sersic:0.8"``."""
        kind, _, rest = text.lower().partition(":")
        if kind not in KINDS:
            raise ValueError(f"unknown tracer {text!r}; choose {_FORMS}, or a table's path")
        try:
            values = tuple(float(part) for part in rest.split(",")) if rest else ()
        except ValueError:
            values = (np.nan,)
        values = values or {"sersic": (1.0,), "king": (5.0,)}.get(kind, ())
        count = len(values) % 2 if kind == "steep" else len(values) - (kind in ("sersic", "king"))
        if count or not all(0 < value < np.inf for value in values):
            raise ValueError(f"cannot read tracer {text!r}; give positive numbers as in {_FORMS}")
        if kind == "king" and values[0] <= 1:
            raise ValueError("a King profile's tidal radius must exceed its core radius: king:5")
        return cls(kind, size, values)

    @classmethod
    def table(cls, radius: ArrayLike, density: ArrayLike) -> "Tracer":
        """A profile interpolated in log density, with radii in the catalogue's unit."""
        radius, density = np.asarray(radius, float), np.asarray(density, float)
        if radius.ndim != 1 or radius.shape != density.shape or len(radius) < 2:
            raise ValueError("a tracer table needs two or more rows of radius and density")
        if not (np.isfinite(density) & (density > 0) & np.isfinite(radius)).all():
            raise ValueError("a tracer table needs finite radii and positive densities")
        if len(np.unique(radius)) < len(radius):
            raise ValueError("a tracer table must list each radius once")
        pairs = np.column_stack([radius, density])[np.argsort(radius)]
        return cls("table", values=tuple(pairs.ravel().tolist()))

    def log_density(self, radius: ArrayLike) -> Floats:
        """ln Sigma(R) - ln Sigma(0). It is -inf beyond a King profile's tidal radius."""
        radius = np.asarray(radius, float)
        return self._log_density(radius) - self._log_density(np.zeros(()))

    def _log_density(self, radius: Floats) -> Floats:
        x = radius / self.size
        if self.kind == "plummer":
            return -2 * np.log1p(x**2)
        if self.kind in ("exponential", "sersic"):
            from scipy.special import gammaincinv

            (n,) = self.values or (1.0,)
            return -gammaincinv(2 * n, 0.5) * x ** (1 / n)
        if self.kind == "king":
            with np.errstate(divide="ignore"):
                return np.log(_king(x * _king_half_light(*self.values), *self.values))
        if self.kind == "steep":
            # Each component is (1 + R^2 / r^2)^-4 and holds a share w of the stars.
            pairs = np.reshape(self.values or (self.size / np.sqrt(2 ** (1 / 3) - 1), 1), (-1, 2))
            return np.log(sum(w / r**2 * (1 + (radius / r) ** 2) ** -4 for r, w in pairs))
        if self.kind == "table":
            nodes, density = np.reshape(self.values, (-1, 2)).T
            if radius.max(initial=0) > nodes[-1]:
                raise ValueError(
                    f"the tracer table ends at radius {nodes[-1]:g} but the stars reach "
                    f"{radius.max():g}; extend it, in the catalogue's unit of radius"
                )
            return np.interp(radius, nodes, np.log(density))
        return np.zeros_like(radius)


def _king(x: Floats, tidal: float) -> Floats:
    """King's (1962) profile, with radii in units of the core radius."""
    return np.maximum(1 / np.hypot(1, x) - 1 / np.hypot(1, tidal), 0) ** 2


def _king_half_light(tidal: float) -> float:
    from scipy.optimize import brentq

    def enclosed(x: float) -> float:
        edge = 1 + tidal**2
        return np.log1p(x**2) - 4 * (np.hypot(1, x) - 1) / np.sqrt(edge) + x**2 / edge

    return brentq(lambda x: enclosed(x) - enclosed(tidal) / 2, 0, tidal)
