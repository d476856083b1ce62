"""Where the answer rests on the priors, or on a few stars, in plain words."""

from typing import Any

import numpy as np

from jaxnearnormal.catalogs.errors import listing, plural
from jaxnearnormal.kinematics.fitted import Fitted
from jaxnearnormal.kinematics.guess.velocity import agrees
from jaxnearnormal.kinematics.parts.binaries.checks import without_binaries
from jaxnearnormal.sampling import Draws, Floats

_LABELS = {"h4": ("h4", ""), "dispersion": ("the dispersion", " km/s")}


def why_not_found(fitted: Fitted, members: Floats, parameters: dict[str, Any]) -> str | None:
    """``members`` is the expected number under each draw."""
    systemic = fitted.catalog.system.velocity if fitted.catalog.system else None
    mean, dispersion = (parameters[n]["median"] for n in ("mean_velocity", "overall_dispersion"))
    where = "" if systemic is None else f" near {systemic:g} km/s"
    if (members < 1.5).mean() > 0.32 or np.median(members) < 2.5:
        return f"no group of stars{where} stands out from the foreground"
    if systemic is not None and not agrees(mean, 1.5 * dispersion, systemic):
        return f"the stars taken for members are at {mean:.0f} km/s, and not{where}"
    return None


def data_warnings(fitted: Fitted, members: Floats, stars: Draws) -> list[str]:
    warnings = [text for part in fitted.model.parts for text in part.warnings(fitted)]
    if 0.05 < (empty := (members < 1.5).mean()) <= 0.32:
        warnings.append(
            f"The system is only just found: {empty:.0%} of the posterior has no members at all."
        )
    for name, (label, unit) in _LABELS.items():
        warnings += _influential(fitted, stars[f"influence_{name}"], name, label, unit)
    warnings += _against_catalogue(fitted) + without_binaries(fitted)
    if fitted.overall["h4"].any():
        warnings += _too_little_for_h4(fitted)
    return list(dict.fromkeys(warnings))


def _influential(fitted: Fitted, moves: Floats, name: str, label: str, unit: str) -> list[str]:
    strong = np.flatnonzero(np.abs(moves) > 0.5 * fitted.overall[name].std() + 1e-12)
    strong = strong[np.argsort(-np.abs(moves[strong]))]
    if not strong.size:
        return []
    catalog = fitted.catalog
    named = [
        f"{catalog.id[i]} (at {catalog.velocity[i]:.1f} km/s, by {moves[i]:+.2g}{unit})"
        for i in strong[:6]
    ]
    more = f" and {strong.size - 6} more" * (strong.size > 6)
    return [
        f"{plural(strong.size, 'star')} alone can move {label} by over half its error: "
        f"{', '.join(named)}{more}. Check for a binary, a non-member or a bad velocity."
    ]


def _against_catalogue(fitted: Fitted) -> list[str]:
    given = fitted.catalog.membership
    if given is None or not (known := np.isfinite(given)).any():
        return []
    theirs, ours = given[known].sum(), fitted.membership[known].sum()
    if abs(theirs - ours) <= max(1.5, 0.2 * max(theirs, ours)):
        return []
    disputed = np.abs(np.nan_to_num(given - fitted.membership))
    worst = np.argsort(-disputed)[: (disputed > 0.5).sum()]
    which = f" They differ most on {listing(fitted.catalog.id[worst], 6)}." if worst.size else ""
    return [
        f"The catalogue counts {theirs:.0f} members, and the fit {ours:.0f}.{which} The survey may "
        "have known more of these stars; --foreground membership uses its probabilities."
    ]


def _too_little_for_h4(fitted: Fitted) -> list[str]:
    warnings, membership = [], fitted.membership
    if (members := membership.sum()) < 200:
        warnings.append(
            f"About {members:.0f} members are too few to constrain h4: it takes about 200 to "
            "detect negative kurtosis and 2000 for positive."
        )
    error = np.median(fitted.catalog.error[membership >= min(0.5, membership.max())])
    if error > 0.5 * (sigma := np.median(fitted.overall["sigma"])):
        warnings.append(
            f"The typical velocity error ({error:.2g} km/s) is near the dispersion "
            f"({sigma:.2g} km/s), which blurs the shape: the data say little about h4."
        )
    return warnings
