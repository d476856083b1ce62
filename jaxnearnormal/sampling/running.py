"""From a model to posterior draws, by NUTS or by the Gaussian about the mode."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import jax
import numpy as np

from jaxnearnormal._types import Arrays, Floats
from jaxnearnormal.options.sampler import FitOptions
from jaxnearnormal.sampling.chains import MOST_DENSE, ROOM, Chains
from jaxnearnormal.sampling.convergence import convergence
from jaxnearnormal.sampling.density import Density, Outputs
from jaxnearnormal.sampling.mode import Mode, find_modes
from jaxnearnormal.sampling.runtime.idle import while_compiling
from jaxnearnormal.sampling.runtime.progress import progress_bar
from jaxnearnormal.sampling.samples import Samples
from jaxnearnormal.sampling.warmup import start_chains, tune_step, warm_up

_TARGETS = (0.75, 0.93, 0.99)
_ENOUGH_PER_CHAIN = 275
_LENGTHS = (1, 1.4, 2, 2.6, 3.2, 4, 4.6, 5.2, 6, 7, 8)  # of an extended run, over the first length


class NoDensityError(ValueError):
    """No starting point has a finite density."""


def run(
    model: Any,
    options: FitOptions,
    *,
    start: Mapping[str, Any],
    outputs: Outputs,
    size: int = 1,
    parallel: bool = True,
    use_mode: bool = True,
    also_start: Sequence[Mapping[str, Any]] = (),
    rehearse: Callable[[Arrays], object] | None = None,
) -> Samples:
    """Sample a NumPyro model of no arguments that is a pytree, with its data as the leaves.

    One compiled program serves all models of the same structure and shapes.

    Args:
        start: A value inside its support for every latent site.
        outputs: A function of the model that declares the same sites but no likelihood, and
            returns the arrays that make up the posterior. It must be the same object each time.
        size: The number of terms in the likelihood, which sets how often progress is shown.
        parallel: If false, the chains take turns in the calling thread and the model is left
            where it is, as one with sharded arrays needs. Every process gets the same draws.
        use_mode: If false, warm-up begins from points scattered about the starts.
        also_start: Further starts. The mode that holds the most probability is used.
        rehearse: May be called with one draw while the sampler compiles, so as to compile what
            will be done with all of them.
    """
    with options.active():
        model = jax.device_put(model) if parallel else model
        placed = [Density.at(model, outputs, values) for values in (start, *also_start)]
        starts = [position for _, position in placed]
        density = placed[0][0]
        chores = [lambda: rehearse(density.draws(starts[0][None, None]))] if rehearse else []
        with while_compiling(*chores):
            return run_density(
                density, starts, options, size=size, parallel=parallel, use_mode=use_mode
            )


def run_density(
    density: Density,
    candidates: Iterable[Floats],
    options: FitOptions,
    *,
    size: int,
    parallel: bool = True,
    use_mode: bool = True,
    most_starts: int | None = None,
) -> Samples:
    """As :func:`run`, from unconstrained vectors: the first few at which there is a density."""
    shared = not all(getattr(x, "is_fully_addressable", True) for x in jax.tree.leaves(density))
    silent = not options.progress or options.quick or (shared and jax.process_index() > 0)
    steps = options.chains * (options.warmup + options.samples)
    with progress_bar("NUTS", steps, shown=not silent) as bar:
        chains = Chains(density, options, bar, size=size, parallel=parallel)
        finite = (x for x in candidates if np.isfinite(chains.potential(x)[0]))
        starts = list(islice(finite, most_starts))
        if not starts:
            raise NoDensityError(
                "the model gives the data no probability, or no finite gradient, at its starting "
                "point; check the priors, and the data's units and missing values"
            )
        modes = []
        if options.quick or (use_mode and len(starts[0]) <= MOST_DENSE):
            modes = find_modes(chains.potential, starts)
        if options.quick:
            noise = chains.rng.normal(size=(1, options.chains * options.samples, len(starts[0])))
            stats, target = {"position": modes[0].position + noise @ modes[0].root.T}, None
        else:
            start_chains(chains, starts, modes[0] if modes and modes[0].useful else None)
            stats, target = _draw(chains)
    positions = stats.pop("position").astype(float)
    if shared:
        _check_agreement(positions)
    troubles = _missed_modes(modes, positions)
    if options.quick and not modes[0].converged:
        troubles.append("The optimiser did not reach the mode.")
    return Samples.from_draws(density.draws(positions), stats, target, troubles)


def _draw(chains: Chains) -> tuple[Arrays, float]:
    """Warm up and sample. Returns the draws, and the target acceptance that they ended with."""
    options = chains.options
    target, *higher = _TARGETS if options.target_accept is None else (options.target_accept,)
    warm_up(chains, target)
    parts: list[Arrays] = []
    kept = 0
    for wanted in (round(length * options.samples) for length in _LENGTHS):
        while kept < wanted:
            part = chains.run(min(ROOM, wanted - kept), target, adapt=False)
            del part["gradient"]
            if higher and part["diverging"].any():
                # Earlier stretches stay: with no divergence, each is as sound as a run that long.
                tune_step(chains, target := higher.pop(0))
            else:
                parts.append(part)
                kept += part["lp"].shape[1]
        draws = jax.tree.map(lambda *each: np.concatenate(each, 1), *parts)
        if not options.extend or draws["diverging"].any() or _has_mixed(draws["position"]):
            break
    return draws, target


def _has_mixed(position: Floats) -> bool:
    worst = convergence(position)
    least = min(worst["ess"], 2 * worst["tail_ess"])
    return worst["rhat"] < 1.008 and least > _ENOUGH_PER_CHAIN * len(position)


def _missed_modes(modes: list[Mode], positions: Floats) -> list[str]:
    """A warning if a mode that matters has no draw near it, which R-hat cannot tell."""
    size = positions.shape[-1]
    for mode in modes[1:]:
        odds = np.exp(mode.log_mass - modes[0].log_mass)
        if mode.converged and odds > 0.02 and mode.squared_distance(positions).min() > 2 * size + 4:
            return [
                f"The posterior has another mode, about {odds:.2g} times as probable as the best, "
                "that the draws never reach. Unless it only swaps the labels of like components, "
                "the intervals are too narrow: use priors that choose one mode, and fit each."
            ]
    return []


def _check_agreement(positions: Floats) -> None:
    from jax.experimental.multihost_utils import process_allgather

    digests = process_allgather(np.frombuffer(hashlib.sha256(positions.tobytes()).digest(), "i4"))
    if (digests != digests[0]).any():
        raise RuntimeError(
            "the processes' chains drifted apart; run them on one kind of processor, with "
            "the same versions of every package"
        )
