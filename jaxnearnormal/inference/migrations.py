"""The model of a saved fit, whatever its format, as today's parts with the same likelihood."""

import json
from typing import Any

import numpy as np

from jaxnearnormal.halo.parts.migration import SINCE_FORMAT_2
from jaxnearnormal.kinematics.assembly import MixtureModel, foreground_components
from jaxnearnormal.kinematics.node import decode
from jaxnearnormal.kinematics.part import Component, Part, UnknownPart
from jaxnearnormal.kinematics.parts.chemistry import Index
from jaxnearnormal.kinematics.parts.odds import GivenOdds, TracerOdds
from jaxnearnormal.kinematics.parts.velocities import SplineVelocity, on_knots
from jaxnearnormal.kinematics.priors import Prior
from jaxnearnormal.kinematics.tracers import Tracer

FILES_OF_FORMAT_2 = (
    *(f"{name}.ecsv" for name in ("halo", "halo_prior", "factors", "factor_draws")),
    *(f"figures/{name}.pdf" for name in ("populations", "robustness", "halo")),
)
"""Those that its parts could write, which the file itself did not yet list."""


def stored_model(attributes: dict[str, Any]) -> MixtureModel:
    """From the attributes of ``posterior.nc``."""
    if attributes["format"] == 1:
        return _of_format_1(json.loads(attributes["specification"]))

    def upgrade(node: dict[str, Any]) -> dict[str, Any]:
        """Today's form of a class whose name or fields have changed since format 2."""
        change = SINCE_FORMAT_2.get(node["class"]) if set(node) == {"class", "fields"} else None
        return change(node) if change else node

    hook = upgrade if attributes["format"] == 2 else None
    return decode(json.loads(attributes["parts"], object_hook=hook), UnknownPart.standing_for)


def _of_format_1(stored: dict[str, Any]) -> MixtureModel:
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
