"""The Python examples in the manual run, and its links and API reference are whole."""

import importlib
import re
from pathlib import Path

import jax
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PUBLIC = [
    "",
    ".catalogs",
    ".core.near_normal",
    ".distributions",
    ".dynamics",
    ".experiments",
    ".halo",
    ".inference",
    ".kinematics",
    ".report",
    ".spectra",
]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for example in EXAMPLE.findall(page.read_text()):
        exec(compile(example, page.name, "exec"), namespace)
    assert jax.config.jax_enable_x64


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("package", PUBLIC)
def test_the_reference_names_everything_public(package):
    reference = (ROOT / "docs" / "api.md").read_text()
    names = importlib.import_module(f"jaxnearnormal{package}").__all__
    assert [name for name in names if not re.search(rf"`{name}\b", reference)] == []
