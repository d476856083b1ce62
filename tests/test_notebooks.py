import re
from pathlib import Path

import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@each_notebook
def test_committed_copy_is_executed_small_and_clean(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert all(cell.execution_count for cell in code_cells(notebook))
    assert pictures(notebook)
    assert path.stat().st_size < 300_000
    for output in outputs(notebook):
        assert output.output_type != "error"
        assert output.get("name") != "stderr", "a warning or a progress bar was saved"
        text = output.get("text") or output.get("data", {}).get("text/plain", "")
        assert not re.search(r"(?<!\w)/\w+/\w+", text), "a local path was saved"


@pytest.mark.slow
@each_notebook
def test_notebook_runs_on_simulated_data(path, tmp_path, monkeypatch):
    from jupyter_client import AsyncKernelManager
    from jupyter_client.kernelspec import KernelSpecManager
    from nbclient import NotebookClient

    monkeypatch.delenv("JAXNEARNORMAL_DATA", raising=False)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("JAXNEARNORMAL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    # With no installed kernels to choose from, "python3" is this interpreter.
    kernel = AsyncKernelManager(
        kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[])
    )
    notebook = nbformat.read(path, as_version=4)
    saved = pictures(notebook)
    client = NotebookClient(notebook, km=kernel, timeout=900, startup_timeout=300)
    assert pictures(client.execute(cwd=tmp_path, cleanup_kc=True)) == saved
