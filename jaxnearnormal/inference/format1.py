"""The model of a fit that was saved in format 1, as parts with the same likelihood."""

from typing import Any

import numpy as np

from jaxnearnormal.kinematics.assembly import foreground_components
from jaxnearnormal.kinematics.model import MixtureModel
from jaxnearnormal.kinematics.part import Component, Part
from jaxnearnormal.kinematics.parts.chemistry import Index
from jaxnearnormal.kinematics.parts.odds import GivenOdds, TracerOdds
from jaxnearnormal.kinematics.parts.velocities import SplineVelocity, on_knots
from jaxnearnormal.kinematics.priors import Prior
from jaxnearnormal.kinematics.tracers import Tracer


def parts_of_format_1(stored: dict[str, Any]) -> MixtureModel:
    """From its ``specification``. Those foregrounds had no broad tail, and get none."""

    def priors(prefix: str, *names: str) -> dict[str, Prior]:
        return {
            name: Prior(
                low=stored["priors"][prefix + name][0],
                high=stored["priors"][prefix + name][1],
                start=stored["start"][prefix + name],
                log=name in ("sigma", "index_scatter", "density_ratio"),
            )
            for name in names
            if prefix + name in stored["priors"]
        }

    kind, window = stored["foreground"], stored["window"] and np.array(stored["window"])
    profiles = on_knots(priors("", "mu", "sigma", "h4", "rotation", "h3_fraction"), stored["knots"])
    settings = {name: stored[name] for name in ("family", "calibration", "knots", "rotation_angle")}
    parts: dict[str, Part] = {
        "velocity": SplineVelocity(priors=profiles, window=window, **settings)
    }
    chemistry = {
        prefix: Index(prefix=prefix, priors=own)
        for prefix in ("", "foreground_", "halo_")
        if (own := priors(prefix, "index_mean", "index_scatter"))
    }
    if chemistry:
        parts["chemistry"] = chemistry.pop("")
    if kind == "none":
        return MixtureModel(components=(Component(parts=parts),))
    parts["tracer"] = GivenOdds(member=True)
    if kind != "membership":
        parts["tracer"] = TracerOdds(
            priors=priors("", "density_ratio"),
            tracer=Tracer(**stored["tracer"] | {"values": tuple(stored["tracer"]["values"])}),
            reference_radius=stored["reference_radius"],
        )
    others = foreground_components(kind, stored["foreground_table"], chemistry, window, tail=None)
    return MixtureModel(components=(Component(parts=parts), *others))
