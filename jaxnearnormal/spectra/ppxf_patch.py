"""Run pPXF with near-normal velocity distributions in place of the Gauss-Hermite series."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial, wraps
from importlib import import_module
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import block_diag

from jaxnearnormal.core.calibration import check_region
from jaxnearnormal.spectra import _losvd

_HOOK_ARGUMENTS = ["pars", "nspec", "moments", "nl", "ncomp", "vsyst", "factor", "sigma_diff"]

# Only an optimiser may step outside the region. From any other caller such a shape is an error.
_fitting: ContextVar[bool] = ContextVar("fitting", default=False)


@contextmanager
def patch_ppxf() -> Iterator[None]:
    """Make pPXF use near-normal distributions inside a ``with`` block.

    ``sol`` then holds the near-normal V, sigma, h3 and h4 of each component. Several components,
    two-sided fits, ``velscale_ratio`` and ``sigma_diff`` work as usual, and ``moments`` may be 2,
    3 or 4. If the best fit lies outside the near-normal region, the fit is repeated with the
    region as a constraint, and a warning says so. ``ppxf_util.convolve_gauss_hermite`` changes too.

    The patch applies to every thread of this process, and is undone when the block ends.
    """
    try:
        modules = [import_module(name) for name in ("ppxf.ppxf", "ppxf.ppxf_util")]
    except ImportError as error:
        raise ImportError("patch_ppxf needs pPXF: pip install ppxf") from error
    hook = getattr(modules[0], "losvd_rfft", None)
    if hook is None or list(inspect.signature(hook).parameters) != _HOOK_ARGUMENTS:
        raise RuntimeError("this pPXF broadens in a way that patch_ppxf does not know; use 9.5")
    fit_class = modules[0].ppxf
    changes: list[tuple[Any, str, Any]] = [(module, "losvd_rfft", _rfft) for module in modules]
    if hook is not _rfft:
        changes.append((fit_class, "__init__", _confined(fit_class.__init__)))
    originals = [(owner, name, getattr(owner, name)) for owner, name, _ in changes]
    try:
        for change in changes:
            setattr(*change)
        yield
    finally:
        for original in originals:
            setattr(*original)


def _rfft(
    pars: Sequence[float],
    nspec: int,
    moments: Sequence[int],
    nl: int,
    ncomp: int,
    vsyst: float,
    factor: float,
    sigma_diff: float,
) -> np.ndarray:
    """What pPXF multiplies template FFTs by, with axes (frequency, component, side).

    Speeds are in pixels of the spectrum, each of which spans ``factor`` pixels of the templates.
    """
    _losvd.check_family("near-normal", max(moments))
    table = np.zeros((ncomp, 4))
    for row, values in zip(table, np.split(np.asarray(pars), np.cumsum(moments)), strict=False):
        row[: values.size] = values
    with jax.enable_x64(True):
        if not _fitting.get():
            check_region(table[:, 2], table[:, 3])
        u = -np.linspace(0, np.pi * factor, nl)[:, None]
        intrinsic = np.asarray(_transform(u, table))
    # The far side of a symmetric galaxy has the mirror image, whose transform is the conjugate.
    sides = np.stack([intrinsic, intrinsic.conj()][:nspec], axis=-1)
    return sides * np.exp(1j * u * vsyst - 0.5 * (u * sigma_diff) ** 2)[..., None]


@jax.jit
def _transform(u: Array, table: Array) -> Array:
    """Outside the region, the edge's distribution plus the rest of the way as a series.

    That keeps a slope under an optimiser that has overshot, so that it can come back.
    """
    loc, scale, h3, h4 = table.T
    edge = jnp.clip(h4, *_losvd.h4_range())
    inside = (jnp.clip(h3, -_losvd.h3_reach(edge), _losvd.h3_reach(edge)), edge)
    at = partial(_losvd.transform, u, loc, scale, extra=0.0)
    beyond = at((h3, h4), family="gauss-hermite") - at(inside, family="gauss-hermite")
    return at(inside, family="near-normal") + beyond


def _confined(initialise: Callable[..., None]) -> Callable[..., None]:
    """Wrap pPXF's constructor, which runs the fit, so that its solution is inside the region."""

    def run(call: inspect.BoundArguments) -> None:
        token = _fitting.set(True)
        try:
            initialise(*call.args, **call.kwargs)
        finally:
            _fitting.reset(token)

    @wraps(initialise)
    def confined(fit: Any, *args: Any, **kwargs: Any) -> None:
        call = inspect.signature(initialise).bind(fit, *args, **kwargs)
        run(call)
        if not hasattr(fit, "sol"):
            return
        solutions = [fit.sol] if fit.ncomp == 1 else list(fit.sol)
        excess = [_excess(solution) for solution in solutions]
        if max(excess) <= 1:
            return
        if call.arguments.get("method", "capfit") != "capfit" or call.arguments.get("linear"):
            raise ValueError(
                "(h3, h4) ended outside the near-normal region, and only a non-linear fit with "
                "method='capfit' can be held inside; use that, or narrow the bounds"
            )
        warnings.warn(
            "the best (h3, h4) is outside the near-normal region, so pPXF was run again inside "
            "it; sol holds that fit, and its formal errors are only a rough guide",
            stacklevel=2,
        )
        start = [
            np.concatenate([solution[:2], solution[2:] / max(factor * 1.0001, 1)])
            for solution, factor in zip(solutions, excess, strict=True)
        ]
        call.arguments["start"] = start[0] if fit.ncomp == 1 else start
        call.arguments["constr_kinem"] = _constraints(solutions, call.arguments.get("constr_kinem"))
        vars(fit).clear()
        run(call)

    return confined


@cache
def _sides() -> np.ndarray:
    """Rows n with ``n @ (h3, h4) <= 1`` on a polygon just inside the region, which is convex."""
    low, high = _losvd.h4_range()
    h4 = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, 49)) ** 2
    with jax.enable_x64(True):
        h3 = np.asarray(jax.jit(_losvd.h3_reach)(h4))
    corners = np.column_stack([np.r_[h3, -h3[::-1]], np.r_[h4, h4[::-1]]])
    return np.linalg.solve(np.stack([corners, np.roll(corners, 1, axis=0)], axis=1), np.ones(2))


def _rows(size: int) -> np.ndarray:
    """The polygon's sides, acting on a component's first ``size`` of (V, sigma, h3, h4)."""
    return np.pad(_sides(), ((0, 0), (2, 0)))[:, :size]


def _excess(solution: np.ndarray) -> float:
    """The factor by which (h3, h4) would have to shrink to lie on the polygon."""
    return float(np.max(_rows(solution.size) @ solution))


def _constraints(solutions: list[np.ndarray], own: dict[str, Any] | None) -> dict[str, Any]:
    """pPXF's ``constr_kinem`` for every component's polygon, added to the caller's ``own``."""
    matrix = block_diag(*(_rows(solution.size) for solution in solutions))
    matrix = matrix[matrix.any(axis=1)]
    own = own or {}
    return {
        **own,
        "A_ineq": np.vstack([*own.get("A_ineq", ()), matrix]),
        "b_ineq": np.concatenate([own.get("b_ineq", ()), np.ones(len(matrix))]),
    }
