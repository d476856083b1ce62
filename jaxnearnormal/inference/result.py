"""What a fit returns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.inference.pointwise import pooled
from jaxnearnormal.kinematics.model import MixtureModel
from jaxnearnormal.kinematics.profiles import profile_draws
from jaxnearnormal.kinematics.specification import Specification
from jaxnearnormal.sampling import Draws, Floats

if TYPE_CHECKING:
    from astropy.table import Table

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A fitted catalogue. :func:`jaxnearnormal.save` writes it and :func:`jaxnearnormal.load`
    reads it back whole."""

    catalog: Catalog
    """The stars that were fitted."""
    summary: dict[str, Any]
    """The contents of ``summary.json``: estimates, diagnostics, warnings and settings."""
    posterior: Draws
    """Each parameter as a (chain, draw, ...) array."""
    sample_stats: Draws
    """NUTS statistics as (chain, draw) arrays, under ArviZ's names."""
    membership: Floats
    """Each star's posterior probability of being a member."""
    _specification: Specification
    _profiles: Draws

    @cached_property
    def model(self) -> MixtureModel:
        """The NumPyro model that was sampled."""
        return MixtureModel.build(self.catalog, self._specification)

    @property
    def profiles(self) -> "Table":
        """Each profile's median, 68% band (``_low``, ``_high``) and 95% band against radius."""
        from astropy.table import Table

        units = dict.fromkeys(("mu", "sigma", "dispersion", "rotation"), "km / s")
        units |= {"fourth": "km4 / s4", "radius": self.catalog.radius_unit}
        names = list(self._profiles)
        return Table(self._profiles, units=[units.get(n.split("_")[0]) or None for n in names])

    def profile_draws(self, radius: ArrayLike, *, most: int | None = None) -> Draws:
        """Each profile at these radii as a (draws, radii) array, from at most ``most`` draws."""
        radius = np.atleast_1d(np.asarray(radius, float))
        if radius.ndim != 1 or not (radius >= 0).all():
            raise ValueError("radius must be a list of non-negative numbers")
        with jax.enable_x64(True):
            model = replace(self.model, stars={})
            return profile_draws(model, self._specification, pooled(self.posterior, most), radius)

    def __repr__(self) -> str:
        name = self.catalog.system and self.catalog.system.name
        return f"<Result{f' for {name}' if name else ''}: {len(self.catalog)} stars>"

    def __str__(self) -> str:
        from jaxnearnormal.inference.text import describe

        return describe(self.summary)
