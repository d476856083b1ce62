"""What a part is shown of a finished fit, from which to write its summary and warnings."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.kinematics.averages import profile_draws
from jaxnearnormal.kinematics.estimates import Floats, member_radii
from jaxnearnormal.kinematics.model import MixtureModel
from jaxnearnormal.kinematics.part import Arrays


@dataclass(frozen=True, eq=False)
class Fitted:
    model: MixtureModel
    catalog: Catalog
    draws: Arrays
    """Each parameter, with the draws of all chains on the first axis."""
    membership: Floats

    def profiles(self, radius: Floats) -> Arrays:
        """Each profile of the members as a (draws, radii) array."""
        return profile_draws(self.model, self.catalog, self.draws, radius)

    def with_membership(self, membership: Floats) -> "Fitted":
        """With a better estimate of it, keeping the profiles that have been found."""
        better = replace(self, membership=membership)
        vars(better)["at_members"] = self.at_members
        return better

    @property
    def radius(self) -> Floats:
        """Each star's radius, or zero if there are none."""
        return np.zeros(len(self.catalog)) if self.catalog.radius is None else self.catalog.radius

    @cached_property
    def at_members(self) -> Arrays:
        """The profiles at radii that each stand for an equal share of the members."""
        return self.profiles(member_radii(self.radius, self.membership, 64))

    def average(self, prefix: str = "") -> Arrays:
        """Draws of each profile averaged over all members, or over those of one population."""
        share = self.at_members[f"{prefix}share"] if prefix else None
        return {
            name.removeprefix(prefix): np.average(values, axis=1, weights=share)
            for name, values in self.at_members.items()
            if name.startswith(prefix)
        }

    @cached_property
    def overall(self) -> Arrays:
        return self.average()
