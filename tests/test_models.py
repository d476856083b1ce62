import ast
import importlib
import re
import runpy
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density

from jaxnearnormal import read_catalog
from jaxnearnormal.kinematics import MixtureModel, simulate_fornax
from tests.core.compilation import light_compilation  # noqa: F401

MODELS = Path(__file__).parents[1] / "models"
# The ranges that models/fornax.py writes out.
PRIORS = {
    "mu": (30, 80),
    "sigma": (2, 40),
    "h4": (-0.1877, 0.1454),
    "density_ratio": (1, 1e4),
    "index_mean": (-0.5, 1.5),
    "index_scatter": (0.03, 1),
    "foreground_index_mean": (-0.5, 1.5),
    "foreground_index_scatter": (0.03, 1),
}


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.py")), ids=lambda path: path.stem)
def test_models_use_only_public_names(path):
    used = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxnearnormal"):
            used += [(node.module, alias.name) for alias in node.names]
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "kinematics":
            used.append(("jaxnearnormal.kinematics", node.attr))
    assert used
    for module, name in used:
        assert module.count(".") <= 1
        assert name in [*importlib.import_module(module).__all__, "kinematics"]


@pytest.mark.usefixtures("light_compilation")
@pytest.mark.parametrize("real", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_fornax_has_the_log_density_of_the_packaged_model(real, request):
    if real:
        catalog = read_catalog(request.getfixturevalue("data_dir") / "walker2009", galaxy="fornax")
    else:
        catalog = simulate_fornax(1300)
    rng = np.random.default_rng(0)
    sample = rng.normal(40, 70, 500)
    packaged = MixtureModel.from_catalog(catalog, foreground=sample, priors=PRIORS)
    script = runpy.run_path(str(MODELS / "fornax.py"))
    written = partial(script["model"], **script["prepare"](catalog, sample))
    assert sum(np.size(value) for value in packaged.start.values()) == 17

    ours, theirs = (
        jax.jit(lambda point, model=model: log_density(model, (), {}, point)[0])
        for model in (written, packaged)
    )
    for _ in range(20):
        point = {}
        for site, like in packaged.start.items():
            bounds = PRIORS[site] if site in PRIORS else np.log(PRIORS[site.removeprefix("log_")])
            point[site] = rng.uniform(*bounds, np.shape(like))
        assert np.isfinite(theirs(point))
        assert_allclose(ours(point), theirs(point), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["single_population", "rotating", "fornax", "jeans"])
def test_scripts_recover_what_they_simulate(name, tmp_path):
    path = MODELS / f"{name}.py"
    printed = subprocess.run(
        [sys.executable, path], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout
    rows = re.findall(r"^ *(\S+)((?: +-?[\d.]+){7})$", printed, re.MULTILINE)
    table = {site: np.array(numbers.split(), float) for site, numbers in rows}
    truth = runpy.run_path(str(path)).get("TRUTH")
    if truth is None:
        simulated = simulate_fornax().source["truth"]
        knots = re.search(r"knots at \[(.*)\]", printed)[1].split()
        truth = {"index_mean": simulated["index_mean"][0]} | {
            f"{profile}[{i}]": np.interp(float(knot), simulated["radius"], simulated[profile])
            for profile in ("mu", "sigma", "h4")
            for i, knot in enumerate(knots)
        }
    for site, value in truth.items():
        mean, sd, *_, rhat = table[site]
        assert abs(mean - value) < 3.5 * sd + 0.01, site
        assert rhat < 1.05, site
