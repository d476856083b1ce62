"""From a catalogue to its dark halo."""

from dataclasses import fields, replace
from typing import Any

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.halo.assembly import assemble_halo
from jaxnearnormal.halo.options import HaloOptions
from jaxnearnormal.inference.fitting import against_gaussian, fit_assembled, read_options
from jaxnearnormal.inference.result import Result
from jaxnearnormal.kinematics.assembly import Assembled
from jaxnearnormal.kinematics.options import ModelOptions


def fit_halo(catalog: Any = None, **options: Any) -> Result:
    """Fit a spherical Jeans model, at second and fourth order, to every star's velocity.

    Args:
        catalog: As for :func:`jaxnearnormal.fit`.
        **options: Any field of :class:`~jaxnearnormal.halo.options.HaloOptions`, and those of
            ``fit`` but for knots, rotation, calibration and robustness. ``tracer`` may also be
            ``"flexible"``, which is the default with photometry.
    """
    own = [each.name for each in fields(HaloOptions)]
    halo = HaloOptions(**{name: options.pop(name) for name in own if name in options})
    if halo.order == 2:
        if options.get("family", "near-normal") not in ("near-normal", "gaussian"):
            raise ValueError("at order 2 the velocities are Gaussian; drop the family")
        options["family"] = "gaussian"
    catalog, choices, settings = read_options(catalog, options, "fit_halo", own)

    def rival(catalog: Catalog, choices: ModelOptions) -> Assembled:
        priors = {name: x for name, x in choices.priors.items() if "fourth_" not in name}
        return assemble_halo(catalog, replace(choices, priors=priors), halo)

    result = fit_assembled(assemble_halo(catalog, choices, halo), choices, settings)
    return against_gaussian(result, catalog, choices, settings, rival) if settings.loo else result
