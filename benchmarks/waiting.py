"""How long a whole fit of Fornax takes, from the command to the report.

    python benchmarks/waiting.py WALKER2009_FOLDER [--rounds N] [--only NAME]

Each figure is the least over the rounds. Every fit but the second starts with an empty cache.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
FEWER = ["--where", "Target!=For-0001"]
OPTIONS = {"rotation": ["--rotation"], "mixture": ["--populations", "2", "--binaries"]}


def run(folder: Path, cache: str, *flags: str) -> tuple[float, str]:
    """Seconds, and the fit's diagnostics."""
    env = {name: text for name, text in os.environ.items() if not name.startswith("JAX_")}
    env |= {"PYTHONPATH": str(CHECKOUT), "JAXNEARNORMAL_CACHE": cache}
    command = ["-m", "jaxnearnormal", "fit", str(folder), "--galaxy", "fornax", "--out", "fit"]
    with tempfile.TemporaryDirectory() as here:
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, *command, *flags], cwd=here, env=env, check=True, capture_output=True
        )
        seconds = time.perf_counter() - started
        checks = json.loads(Path(here, "fit", "summary.json").read_text())["diagnostics"]
    return seconds, "R-hat {max_rhat:.3f}, ESS {min_ess:.0f}, {divergences} divergences".format(
        **checks
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("walker", type=lambda text: Path(text).resolve())
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--only", choices=["default", *OPTIONS], action="append")
    given = parser.parse_args()
    found: dict[str, list[tuple[float, str]]] = {}

    def measure(label: str, cache: str, *flags: str) -> None:
        found.setdefault(label, []).append(run(given.walker, cache, *flags))

    for _ in range(given.rounds):
        with tempfile.TemporaryDirectory() as cache:
            measure("default", cache)
            measure("then one star fewer", cache, *FEWER)
        for name in (name for name in given.only or OPTIONS if name in OPTIONS):
            with tempfile.TemporaryDirectory() as cache:
                measure(" ".join(OPTIONS[name]), cache, *OPTIONS[name])
    for label, runs in found.items():
        print("| {} | {:.1f} s | {} |".format(label, *min(runs)))


if __name__ == "__main__":
    main()
