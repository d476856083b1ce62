"""One implementation of the log-density, timed over sizes and cases. Run by speed.py."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import peer
from timing import best_seconds, peak_megabytes, pin_to_one_core, side_by_side

# (h3, h4); None is an h4 for each star, of both signs.
CASES: dict[str, tuple[float, float | None]] = {
    "h4 > 0": (0.0, 0.05),
    "h4 < 0": (0.0, -0.05),
    "h4 per star": (0.0, None),
    "skewed": (0.05, 0.08),
    "skewed, h4 per star": (0.02, None),
}
SWEPT = "h4 > 0"  # the case that is measured at every size
SIZES = (10**3, 10**4, 10**5, 10**6, 10**7)


def stars(count: int, case: str, dtype: str) -> tuple[Any, ...]:
    rng = np.random.default_rng(0)
    h3, h4 = CASES[case]
    # Away from 0, where Table 1 has no skewed model.
    each = rng.choice([-1, 1], count) * rng.uniform(0.03, 0.1, count) if h4 is None else h4
    arrays = rng.normal(0, 11, count), rng.uniform(0.5, 3, count), 0.5, 10.0, h3, each
    return tuple(np.asarray(array, dtype) for array in arrays)


def jax_function(name: str, skewed: bool) -> Callable[..., Any]:
    import jax.numpy as jnp
    from numpyro.distributions import Normal

    from jaxnearnormal import NearNormal

    def ours(x: Any, error: Any, loc: Any, scale: Any, h3: Any, h4: Any) -> Any:
        return NearNormal(loc, scale, h3=h3 if skewed else 0.0, h4=h4, error=error).log_prob(x)

    def port(x: Any, error: Any, loc: Any, scale: Any, h3: Any, h4: Any) -> Any:
        return peer.direct_port(x, error, loc, scale, h4)

    def normal(x: Any, error: Any, loc: Any, scale: Any, h3: Any, h4: Any) -> Any:
        return Normal(loc, jnp.sqrt(scale**2 + error**2)).log_prob(x)

    return {"ours": ours, "port": port, "normal": normal}[name]


def jax_calls(name: str, case: str, arrays: tuple[Any, ...]) -> tuple[dict[str, Any], float]:
    """The value, and the sum with its gradient, compiled; and the seconds the second took."""
    import jax

    value = jax_function(name, CASES[case][0] != 0)
    gradient = jax.value_and_grad(lambda *a: value(*a).sum(), argnums=(2, 3, 4, 5))
    arrays, calls = jax.device_put(arrays), {}
    for label, function in (("value", value), ("gradient", gradient)):
        start = time.perf_counter()
        compiled = jax.jit(function).lower(*arrays).compile()
        calls[label] = lambda f=compiled: jax.block_until_ready(f(*arrays))
    return calls, time.perf_counter() - start


def head_to_head(checkout: Path) -> Iterator[dict[str, Any]]:
    """Every case at 1e6 stars, ours and the authors' taking turns in one process."""
    import jax

    jax.config.update("jax_enable_x64", True)
    authors = peer.load_authors(checkout)
    for case in CASES:
        arrays = stars(10**6, case, "float64")
        calls = {"authors": partial(peer.authors_log_density, authors, *arrays)}
        calls |= jax_calls("ours", case, arrays)[0]
        if CASES[case][0] == 0:
            calls["port"] = jax_calls("port", case, arrays)[0]["value"]
        with jax.enable_x64(False):
            single, compiling = jax_calls("ours", case, stars(10**6, case, "float32"))
        calls |= {f"{label}32": jax.enable_x64(False)(call) for label, call in single.items()}
        yield {
            "case": case,
            "compile": compiling,
            **side_by_side(calls, 3 if CASES[case][0] else 9),
        }


def measure(name: str, dtype: str, checkout: Path) -> Iterator[dict[str, Any]]:
    """Smallest first, so that the process's peak memory belongs to the size last measured."""
    if name == "authors":
        authors = peer.load_authors(checkout)
    else:
        import jax

        jax.config.update("jax_enable_x64", dtype == "float64")
    for count in SIZES:
        arrays = stars(count, SWEPT, dtype)
        if name == "authors":
            calls, compiling = {"value": partial(peer.authors_log_density, authors, *arrays)}, 0.0
        else:
            calls, compiling = jax_calls(name, SWEPT, arrays)
        times = {label: best_seconds(call) for label, call in calls.items()}
        yield {"stars": count, **times, "compile": compiling, "megabytes": peak_megabytes()}


if __name__ == "__main__":
    pin_to_one_core()
    checkout, *run = sys.argv[1:]
    rows = measure(*run, Path(checkout)) if run else head_to_head(Path(checkout))
    print(json.dumps(list(rows)))
