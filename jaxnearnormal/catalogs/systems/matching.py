"""Which sky positions coincide."""

from typing import NamedTuple

import numpy as np

from jaxnearnormal.catalogs.systems.geometry import direction

_ARCSEC = np.radians(1 / 3600)
_CELLS = 8  # across the matching radius
_AROUND = (2.0, 6.0)  # in matching radii: the ring in which pairs measure the crowding
_SWEEPS = 64


class Places(NamedTuple):
    label: np.ndarray  # the same for rows that coincide; -1 with no position
    chance: float  # how many pairs of different stars would coincide in so dense a field


def match(ra: np.ndarray, dec: np.ndarray, radius: float) -> Places:
    """Groups of rows that are linked by steps of at most ``radius`` arcsec."""
    label = np.full(len(ra), -1)
    known = ~np.isnan(ra + dec)
    if not known.any():
        return Places(label, 0.0)
    points = np.column_stack(direction(ra[known], dec[known], 0.0, 0.0)) / (radius * _ARCSEC)
    # One point for each small cell, so that a star seen n times does not make n^2 pairs.
    cell = np.floor(points * _CELLS)
    order = np.lexsort(cell.T)
    opens = np.r_[True, np.diff(cell[order], axis=0).any(axis=1)]
    owner = np.empty(len(order), int)
    owner[order] = np.cumsum(opens) - 1
    group, around = _sweep(points[order[opens]]) or _link(points[order[opens]])
    label[known] = group[owner]
    return Places(label, around / (_AROUND[1] ** 2 - _AROUND[0] ** 2))


def pair_up(
    one: tuple[np.ndarray, np.ndarray], other: tuple[np.ndarray, np.ndarray], radius: float
) -> np.ndarray:
    """For each (ra, dec) of ``other``, the row of ``one`` within ``radius`` arcsec, or -1.

    Each must be the other's nearest, so stars that a list keeps apart stay apart.
    """
    from scipy.spatial import KDTree

    known, new = (np.column_stack(direction(*sky, 0.0, 0.0)) / _ARCSEC for sky in (one, other))
    distance, nearest = KDTree(known).query(new)
    is_mutual = KDTree(new).query(known[nearest])[1] == np.arange(len(new))
    return np.where(is_mutual & (distance <= radius) & (radius > 0), nearest, -1)


def _link(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Each point's group, and the number of pairs of groups that lie around each other."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    one, other = KDTree(points, balanced_tree=False).query_pairs(1.0, output_type="ndarray").T
    links = coo_array((np.ones(len(one), bool), (one, other)), shape=(len(points),) * 2)
    group = connected_components(links, directed=False)[1]
    stars = KDTree(points[np.unique(group, return_index=True)[1]], balanced_tree=False)
    near, far = stars.count_neighbors(stars, _AROUND)
    return group, (far - near) / 2


def _sweep(points: np.ndarray) -> tuple[np.ndarray, float] | None:
    """As `_link`, for a sparse field with nothing to link. SciPy takes longer than this to load."""
    axis = np.ptp(points, axis=0).argmax()
    points, around = points[points[:, axis].argsort()], 0
    for step in range(1, _SWEEPS if len(points) < 10_000 else 0):
        offsets = points[step:] - points[:-step]
        if not (offsets[:, axis] <= _AROUND[1]).any():
            return np.arange(len(points)), around
        distance = np.linalg.norm(offsets, axis=1)
        if (distance <= 1).any():
            break
        around += int(((distance > _AROUND[0]) & (distance <= _AROUND[1])).sum())
    return None


def separation(ra: np.ndarray, dec: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Arcsec between two sets of rows; NaN where either has no position."""
    east, north, out = direction(ra[one], dec[one], ra[other], dec[other])
    return np.arctan2(np.hypot(east, north), out) / _ARCSEC
