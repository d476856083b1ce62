"""Parts run in the order of what they need and give, whatever they are called."""

import itertools
import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import handlers

from jaxnearnormal.halo.parts.assembly import assemble_halo
from jaxnearnormal.kinematics import Component, MixtureModel, Part, Prior, node, simulate_fornax
from jaxnearnormal.options.halo import HaloOptions


class Source(Part):
    needs, gives = (), ("mass",)

    def prepare(self, parameters):
        return {"mass": 2 * parameters["x"]}


class Amender(Part):
    needs = gives = ("mass",)

    def prepare(self, parameters):
        return {"mass": parameters["mass"] + 10}


class Reader(Part):
    needs, gives = ("mass",), ("speed",)

    def prepare(self, parameters):
        return {"speed": parameters["mass"] ** 2}


class QuietAmender(Part):
    def prepare(self, parameters):
        return {"mass": parameters["mass"] + parameters["extra"]}


class QuietSource(Part):
    def prepare(self, parameters):
        return {"extra": 100.0}


class QuietReader(Part):
    def prepare(self, parameters):
        return {"twice": 2 * parameters["speed"]}


SOURCE = Source(priors={"x": Prior(low=0, high=5)})


def prepared(*parts, roles="abcdef"):
    model = MixtureModel(components=(Component(parts=dict(zip(roles, parts, strict=False))),))
    return jax.tree.map(lambda x: x, model).prepare({"x": 1.0})


def test_neither_names_nor_the_order_of_adding_matter():
    parts = [SOURCE, Amender(), Reader(), QuietAmender(), QuietSource(), QuietReader()]
    rng = random.Random(0)
    for order in rng.sample(list(itertools.permutations(parts)), 60):
        found = prepared(*order, roles=rng.sample("abcdef", 6))
        assert (found["mass"], found["speed"], found["twice"]) == (112, 112**2, 2 * 112**2)


def test_what_is_not_declared_is_refused_by_name():
    class Peeking(Part):
        needs = ()

        def prepare(self, parameters):
            return {"seen": parameters["mass"]}

    class Boasting(Part):
        needs = ()

        def prepare(self, parameters):
            return {"fame": 1.0}

    class Backwards(Part):
        needs, gives = ("speed",), ("mass",)

        def prepare(self, parameters):
            return {}

    for parts, message in [
        ((SOURCE, Peeking()), "Peeking reads 'mass', which is not in its needs"),
        ((Boasting(),), "must list 'fame' in gives"),
        ((Backwards(), Reader()), "need each other"),
    ]:
        with pytest.raises(ValueError, match=message):
            prepared(*parts)


def test_every_part_of_the_package_declares_its_needs():
    ours = [cls for name, cls in node._CLASSES.items() if not name.startswith("user.")]
    silent = {cls.__name__ for cls in ours if issubclass(cls, Part) and cls.needs is None}
    assert silent == {"Part", "Velocity"}


@pytest.mark.slow
def test_a_part_that_amends_the_gravity_acts_under_any_role():
    class Heavier(Part):
        def prepare(self, parameters):
            return {"speed_squared": jax.tree.map(lambda x: 4 * x, parameters["speed_squared"])}

        def log_density(self, parameters, stars):
            return 0.0

    def likelihood(role):
        parts = [lambda component, _: component.with_part(role, Heavier())] * bool(role)
        options = HaloOptions(geometry="sphere", order=2, foreground="none", parts=parts)
        catalog, model, _ = assemble_halo(simulate_fornax(100), options)

        def at_start(model, start):
            parameters = handlers.substitute(model.sample_parameters, start)()
            return jnp.sum(model.log_likelihood(parameters, model.stars))

        return jax.jit(at_start)(model.on(catalog), model.start)

    assert likelihood("black_hole") == likelihood("wormhole")
    assert not np.isclose(likelihood("wormhole"), likelihood(""))
