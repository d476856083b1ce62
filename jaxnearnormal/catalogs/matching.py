"""Which sky positions coincide."""

from typing import NamedTuple

import numpy as np

from jaxnearnormal.catalogs.geometry import direction

_ARCSEC = np.radians(1 / 3600)
_CELLS = 8  # across the matching radius


class Places(NamedTuple):
    label: np.ndarray  # the same for rows that coincide; -1 with no position
    chance: float  # how many pairs of different stars would coincide in so dense a field


def match(ra: np.ndarray, dec: np.ndarray, radius: float) -> Places:
    """Groups of rows that are linked by steps of at most ``radius`` arcsec."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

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
    tree = KDTree(points[order[opens]], balanced_tree=False)
    one, other = tree.query_pairs(1.0, output_type="ndarray").T
    links = coo_array((np.ones(len(one), bool), (one, other)), shape=(tree.n, tree.n))
    group = connected_components(links, directed=False)[1]
    label[known] = group[owner]
    # Pairs from 2 to 6 radii apart fill 32 times the area in which a pair would match.
    stars = KDTree(tree.data[np.unique(group, return_index=True)[1]], balanced_tree=False)
    near, far = stars.count_neighbors(stars, [2.0, 6.0])
    return Places(label, (far - near) / 2 / 32)


def separation(ra: np.ndarray, dec: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Arcsec between two sets of rows; NaN where either has no position."""
    east, north, out = direction(ra[one], dec[one], ra[other], dec[other])
    return np.arctan2(np.hypot(east, north), out) / _ARCSEC
