import csv
import json

import astropy.units as u
import pytest

from jaxnearnormal.catalogs import CatalogError, System, read_catalog


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("Fornax dSph", "fornax"),
        ("fornax_1", "fornax"),
        ("Ursa Minor", "ursa-minor"),
        ("UMi", "ursa-minor"),
        ("centaurus-i", "centaurus-1"),
        ("antlia2", "antlia-2"),
        ("Eri II", "eridanus-2"),
        ("leo-i", "leo-1"),
        ("LeoII", "leo-2"),
        ("Boötes I", "bootes-1"),
        ("Canes Venatici I", "canes-venatici-1"),
    ],
)
def test_spellings(spelling, name):
    assert System.preset(spelling).name == name


@pytest.mark.parametrize("name", ["leo", "leo-iii", "draco-2", "segue-2", "antlia", ""])
def test_a_neighbour_is_never_taken_for_a_preset(name):
    with pytest.raises(CatalogError, match=r"unknown galaxy.*ursa-minor"):
        System.preset(name)


@pytest.mark.parametrize("name", System.preset_names())
def test_presets_are_complete_and_survive_json(name):
    system = System.preset(name)
    assert None not in system.to_dict().values()
    assert len(system.references) == 4
    assert System(**json.loads(json.dumps(system.to_dict()))) == system


def test_presets_match_the_local_volume_database(data_dir):
    with open(data_dir / "structure" / "dwarf_mw.csv", encoding="utf-8") as stream:
        rows = {row["key"].replace("_", "-"): row for row in csv.DictReader(stream)}
    renamed = {"half_light_radius": "rhalf", "velocity": "vlos_systemic"}
    for name in System.preset_names():
        row = rows.get(name) or rows[f"{name}-1"]
        for key, value in System.preset(name).to_dict().items():
            if key not in ("name", "references"):
                assert value == float(row[renamed.get(key, key)] or 0), (name, key)


def test_the_papers_fornax():
    system = System.preset("fornax", paper=True)
    assert (system.ra, system.dec) == pytest.approx((39.970833, -34.508889), abs=1e-6)
    assert (system.position_angle, system.ellipticity, system.distance) == (42.2, 0.31, 138)
    assert (system.pmra, system.pmdec, system.half_light_radius) == (0.376, -0.413, 19.9)


def test_quantities_are_converted():
    system = System(distance=16.5 * u.Mpc, half_light_radius="90 arcsec")
    assert (system.distance, system.half_light_radius) == pytest.approx((16500, 1.5))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("section", ["", "[system]\n"])
def test_toml(tmp_path, encoding, section):
    path = tmp_path / "m87.toml"
    text = 'ra = "12:30:00"\r\ndec =\u00a0\u221212.5\r\nsystemic-velocity = 1300\r\n'
    path.write_bytes((section + text).encode(encoding))
    expected = System(name="m87", ra=187.5, dec=-12.5, velocity=1300)
    assert System.from_toml(path) == expected
    assert read_catalog([1, 2, 3, 4, 5], galaxy=str(path)).system == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "sets nothing"),
        ("distance = 1,5", "not valid TOML.*line 1"),
        ("distnce = 5", "unknown key 'distnce'"),
        ("distance = -5", "distance must be a number positive"),
        ("distance = true", "distance must be"),
        ('distance = "5 kg"', "distance must be"),
        ("distance = [5]", "distance must be"),
        ("pmra = nan\npmdec = 0", "pmra must be"),
        ("ellipticity = 1", "below 1"),
        ("ra = 10", "both ra and dec"),
    ],
)
def test_bad_toml(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(CatalogError, match=f"bad.toml.*{cause}"):
        System.from_toml(tmp_path / "bad.toml")
