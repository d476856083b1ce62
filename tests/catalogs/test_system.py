import csv
import json
import math
from dataclasses import replace

import astropy.units as u
import pytest

from jaxnearnormal.catalogs import CatalogError, System, read_catalog
from jaxnearnormal.catalogs.systems import presets
from jaxnearnormal.catalogs.systems.system import override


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
        ("CVn II", "canes-venatici-2"),
        ("Carina II", "carina-2"),
        ("And XIX", "andromeda-19"),
        ("And XXXII", "cassiopeia-3"),
        ("Pal 5", "palomar-5"),
        ("M15", "ngc-7078"),
        ("47 Tuc", "ngc-104"),
        ("ω Cen", "ngc-5139"),
        ("Sgr dwarf", "sagittarius"),
        ("Sgr II", "sagittarius-2"),
        ("N6254", "ngc-6254"),
        ("Leo T", "leo-t"),
        ("Muñoz 1", "munoz-1"),
        ("Tucana", "tucana-1"),
    ],
)
def test_spellings(spelling, name):
    assert System.preset(spelling).name == name


@pytest.mark.parametrize("name", ["leo", "leo-iii", "draco-3", "Sgr III", "ngc-1040", "m-31", ""])
def test_a_neighbour_is_never_taken_for_a_preset(name):
    with pytest.raises(CatalogError, match=r"unknown galaxy.*--system"):
        System.preset(name)


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("sculpter", "sculptor"),
        ("leo", "leo-1, leo-2, leo-4"),
        ("Reticulum", "reticulum-2, reticulum-3"),
        ("ursa minr", "ursa-minor"),
        ("omega centuari", "ngc-5139"),
    ],
)
def test_an_unknown_name_suggests_the_nearest(name, hint):
    with pytest.raises(CatalogError, match=f"did you mean {hint}"):
        System.preset(name)


def test_no_spelling_belongs_to_two_presets():
    for name, row in presets._rows().items():
        for alias in (name, *filter(None, row.get("aliases", "").split(","))):
            assert {presets.preset_name(text) for text in presets._variants(alias)} == {name}


def test_presets_can_be_fitted_cite_their_sources_and_survive_json():
    assert len(System.preset_names()) == 68 + 43 + 155 + 64 + 22 + 58
    for name in System.preset_names()[: 68 + 43 + 155]:  # the others may lack a size or a flux
        system = System.preset(name)
        assert None not in (system.ra, system.half_light_radius, system.distance), name
        assert 100 < system.stellar_mass < 1e10 and 0.2 <= system.stellar_mass_error < 0.6, name
        cited = {reference.split(":")[0] for reference in system.references}
        assert {"structure", "luminosity"} <= cited, name
        assert ("velocity" in cited) == (system.velocity is not None), name
        assert ("proper motion" in cited) == (system.pmra is not None), name
        assert System(**json.loads(json.dumps(system.to_dict()))) == system


@pytest.mark.parametrize(
    "table",
    ["dwarf_mw", "dwarf_m31", "gc_harris", "dwarf_local_field", "gc_ambiguous", "gc_mw_new"],
)
def test_presets_match_the_local_volume_database(data_dir, table):
    with open(data_dir / "structure" / f"{table}.csv", encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    same = {key: key for key in ("ra", "dec", "distance", "pmra", "pmdec")}
    same |= {"velocity": "vlos_systemic", "dispersion": "vlos_sigma"}
    for row in rows:
        system = System.preset(row["name"])
        assert system == System.preset(row["key"]) and system.title == row["name"]
        for key, column in same.items():
            assert getattr(system, key) == (float(row[column]) if row[column] else None)
        size, ellipticity = float(row["rhalf"] or 0) or None, float(row["ellipticity"] or 0)
        if ellipticity and not row["position_angle"]:
            size, ellipticity = size and pytest.approx(size * (1 - ellipticity) ** 0.5, rel=1e-3), 0
        assert (system.half_light_radius, system.ellipticity) == (size, ellipticity)
        assert system.position_angle == float(row["position_angle"] or 0)
        mass = math.log10(system.stellar_mass or math.nan)
        assert mass == pytest.approx(float(row["mass_stellar"] or "nan"), abs=0.01, nan_ok=True)
        for error, scale, column in (
            (
                system.half_light_radius_error,
                float(row["rhalf"] or 1) / (system.half_light_radius or 1),
                "rhalf",
            ),
            (system.distance_error, 5 / math.log(10) / system.distance, "distance_modulus"),
        ):
            mean = sum(float(row[f"{column}_{side}"] or 0) for side in ("em", "ep")) / 2
            assert (error or 0) * scale == pytest.approx(mean, rel=0.05), row["key"]


def test_every_system_of_the_deimos_archive_has_the_preset_at_its_place(data_dir):
    lines = (data_dir / "catalogs" / "deimos_geha2026_mrt.txt").read_text().split("-" * 80)[-1]
    first = {cells[0]: cells[1:3] for cells in map(str.split, lines.strip().splitlines()[::-1])}
    assert len(first) == 78
    for name, place in first.items():
        system = System.preset(name)
        assert math.dist(map(float, place), (system.ra, system.dec)) < 2, name


def test_titles():
    titles = [System.preset(name).title for name in ("UMi", "m10", "leo1")]
    assert titles == ["Ursa Minor", "NGC 6254", "Leo I"]
    assert (System(name="my_cluster").title, System().title) == ("my_cluster", None)


def test_errors_and_the_mass_follow_an_override():
    draco = System.preset("draco")
    far = override(draco, distance=2 * draco.distance, half_light_radius="58.02 arcsec")
    assert far.distance_error == pytest.approx(2 * draco.distance_error)
    assert far.half_light_radius_error == pytest.approx(draco.half_light_radius_error / 10)
    assert far.stellar_mass == pytest.approx(4 * draco.stellar_mass)
    assert far.stellar_mass_error == draco.stellar_mass_error
    assert override(draco, distance=80, stellar_mass=1e5).stellar_mass == 1e5
    assert override(draco, distance=None).distance_error is None
    assert override(draco, velocity=0) == replace(draco, velocity=0)
    assert override(System(), distance=5) == System(distance=5)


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
        ("distance_error = -1", "distance_error must be"),
        ("stellar_mass_error = 2e5", "in dex"),
        ("ra = 10", "both ra and dec"),
    ],
)
def test_bad_toml(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(CatalogError, match=f"bad.toml.*{cause}"):
        System.from_toml(tmp_path / "bad.toml")
