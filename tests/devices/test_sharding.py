import os
import pickle
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxnearnormal import fit
from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.inference import fit_sharded
from jaxnearnormal.kinematics import MixtureModel
from jaxnearnormal.kinematics.sharding import ShardedModel
from tests.devices import worker
from tests.devices.agreement import assert_same_posterior


def run_workers(folder, *argument_lists):
    environment = {name: text for name, text in os.environ.items() if "_proxy" not in name.lower()}
    outputs = [folder / f"{number}.pickle" for number in range(len(argument_lists))]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", worker.__name__, output, *map(str, arguments)],
            cwd=Path(__file__).parents[2],
            env=environment,
        )
        for output, arguments in zip(outputs, argument_lists, strict=True)
    ]
    try:
        assert [process.wait(600) for process in processes] == [0] * len(processes)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    return [pickle.loads(output.read_bytes()) for output in outputs]


@pytest.fixture(scope="module")
def one_device():
    return {
        "result": fit(worker.small_catalog(), **worker.SMALL, **worker.SAMPLER),
        "potential": worker.evaluate(MixtureModel.from_catalog(worker.large_catalog())),
    }


@pytest.fixture(scope="module")
def four_devices(tmp_path_factory):
    return run_workers(tmp_path_factory.mktemp("devices"), [4])


@pytest.fixture(scope="module")
def two_processes(tmp_path_factory):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    return run_workers(tmp_path_factory.mktemp("processes"), [2, 0, port], [2, 1, port])


@pytest.fixture(params=["four_devices", "two_processes"])
def workers(request):
    return request.getfixturevalue(request.param)


def assert_same_potential(found, expected):
    assert_allclose(found[0], expected[0], rtol=1e-12)
    assert_allclose(found[1], expected[1], rtol=1e-9, atol=1e-9)


@pytest.mark.slow
def test_value_and_gradient_agree_with_one_device(workers, one_device):
    for found in workers:
        assert_same_potential(found["potential"], one_device["potential"])


@pytest.mark.slow
def test_every_star_is_on_exactly_one_device(workers):
    rows = [count for found in workers for count in found["rows"]]
    assert sum(rows) == len(worker.large_catalog())
    assert max(rows) < 0.4 * sum(rows)


@pytest.mark.slow
def test_nuts_agrees_with_one_device(workers, one_device):
    expected = one_device["result"]
    membership = dict(zip(expected.catalog.id, expected.membership, strict=True))
    for found in workers:
        result = found["result"]
        assert_same_posterior(result.posterior, expected.posterior)
        assert result.posterior["mu"].shape == (2, 150, 1)
        assert not np.array_equal(*result.posterior["mu"])
        assert_array_equal(result.sample_stats["lp"], workers[0]["result"].sample_stats["lp"])
        assert result.diagnostics["max_rhat"] < 1.1
        assert result.knots["sigma"] == expected.summary["knots"]
        assert_allclose(result.membership, [membership[i] for i in result.catalog.id], atol=0.05)
        assert not found["x64_leaked"]


@pytest.mark.slow
def test_a_device_may_have_no_star(four_devices):
    expected = worker.evaluate(worker.five_stars())
    assert_same_potential(four_devices[0]["few"], expected)


@pytest.mark.slow
def test_the_processes_use_only_loopback(two_processes):
    assert [found["sockets"] for found in two_processes] == [{"127.0.0.1"}] * 2


@pytest.mark.slow
def test_the_processes_keep_no_programs_which_would_hang_their_next_run(two_processes):
    assert [found["cached"] for found in two_processes] == [False] * 2


@pytest.mark.slow
def test_processes_that_disagree_all_say_so(two_processes):
    for refusals in (found["refusals"] for found in two_processes):
        assert "different models" in refusals["options"]
        assert "differ in columns" in refusals["columns"]
        assert "different priors" in refusals["priors"]
        assert "different sampler options" in refusals["seed"]


@pytest.mark.slow
def test_defaults_from_a_sample_of_the_stars_still_fit_them_all(two_processes):
    whole = MixtureModel.from_catalog(worker.large_catalog(), window=(0, 100))
    for counted, start in (found["pooled"] for found in two_processes):
        assert counted == len(whole.stars["velocity"])
        assert_allclose(start["mu"], whole.start["mu"], atol=1)
        assert_allclose(start["log_sigma"], whole.start["log_sigma"], atol=0.1)


@pytest.fixture(scope="module")
def catalog():
    return Catalog(np.random.default_rng(0).normal(0, 10, 50), 1.0)


def test_a_sharded_model_has_the_density_of_the_plain_one(catalog):
    options = {"family": "gaussian", "foreground": "none", "window": (-20, 20)}
    assert_same_potential(
        worker.evaluate(ShardedModel.from_catalog(catalog, **options)),
        worker.evaluate(MixtureModel.from_catalog(catalog, **options)),
    )


def test_misuse_is_named(catalog):
    for devices in ([], 2, "cpu", jax.devices()[:1] * 2):
        with pytest.raises(ValueError, match="devices must be a list"):
            fit_sharded(catalog, devices=devices)
    with pytest.raises(ValueError, match="already sharded"):
        ShardedModel.from_model(ShardedModel.from_catalog(catalog))
    with pytest.raises(ValueError, match="read_catalog"):
        fit_sharded("stars.csv")
    with pytest.raises(ValueError, match="neither loo"):
        fit_sharded(catalog, loo=True)
