"""Small made-up catalogues."""

import numpy as np
from astropy.table import MaskedColumn, Table

from jaxnearnormal.catalogs import read_catalog

NAMES = ["a", "b", "c", "d", "e", "f"]
VELOCITY = [-12.5, 3.25, 1040.75, -7.5, 21.0, 15.5]
ERROR = [1.5, 2.0, 0.5, 1.25, 3.0, 1.0]
RA = [30.0, 30.125, 30.25, 30.375, 30.5, 30.625]
DEC = [-0.5, -0.25, -0.125, 0.125, 0.25, 0.5]


def text(header="name,vhel,e_vhel", row="{n},{v},{e}", end="\n"):
    rows = zip(NAMES, VELOCITY, ERROR, RA, DEC, strict=True)
    lines = [row.format(n=n, v=v, e=e, ra=ra, dec=dec) for n, v, e, ra, dec in rows]
    return end.join([header, *lines] if header else lines) + end


def table():
    columns = {"name": NAMES, "RA": RA, "Dec": DEC, "vhel": VELOCITY, "e_vhel": ERROR}
    return Table(columns, units={"RA": "deg", "Dec": "deg", "vhel": "km/s", "e_vhel": "km/s"})


def read(folder, content, **options):
    path = folder / "stars.dat"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_catalog(path, **options)


def assert_sample(catalog):
    np.testing.assert_allclose(catalog.velocity, VELOCITY, rtol=1e-14)
    np.testing.assert_allclose(catalog.error, ERROR, rtol=1e-14)


def walker_tables():
    """Six Fornax stars, the first seen twice, and one in Carina, laid out as on VizieR."""
    targets = [f"For-{i:04}" for i in range(1, 7)] + ["Car-0001"]
    once = [False] + [True] * 6
    stars = Table(
        {
            "Target": targets,
            "RAJ2000": [f"02 39 5{i}.00" for i in range(6)] + ["06 42 17.94"],
            "DEJ2000": ["-34 30 32.0"] * 6 + ["-50 53 58.4"],
            "Mmb": [1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.0],
            "<HV>": [52.0, 41, 42, 43, 44, 45, 220],
            "<SigMg>": MaskedColumn([0.55] * 7, mask=once),
            "e_<SigMg>": MaskedColumn([0.07] * 7, mask=once),
        }
    )
    spectra = Table(
        {
            "Target": targets[:1] + targets,
            "HJD": np.arange(8.0),
            "HV": [50.0, 60.0, 41.5, 42.5, 43.5, 44.5, 45.5, 220.5],
            "e_HV": [1.0, 2.0, 1, 1, 1, 1, 1, 1],
            "SigMg": [0.5, 0.6, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4],
            "e_SigMg": [0.1] * 8,
        }
    )
    return stars, spectra
