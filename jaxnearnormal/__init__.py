"""Measure the shape of a velocity distribution from individual stars."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxnearnormal._version import __version__ as __version__

if TYPE_CHECKING:
    from jaxnearnormal.catalogs import read_catalog
    from jaxnearnormal.distributions import NearNormal
    from jaxnearnormal.inference import fit, fit_halo, load
    from jaxnearnormal.report import save
    from jaxnearnormal.sampling import FitOptions, enable_cache, sample

__all__ = [
    "FitOptions",
    "NearNormal",
    "enable_cache",
    "fit",
    "fit_halo",
    "load",
    "read_catalog",
    "sample",
    "save",
]

# Resolved on first use, so that reading a catalogue does not import JAX.
_HOMES = {
    "FitOptions": "sampling",
    "NearNormal": "distributions",
    "enable_cache": "sampling",
    "fit": "inference",
    "fit_halo": "inference",
    "load": "inference",
    "read_catalog": "catalogs",
    "sample": "sampling",
    "save": "report",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
