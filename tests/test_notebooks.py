"""The example notebooks run in a fresh kernel, and show pictures, typeset formulas and clean notices."""

import re
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[1]
NOTEBOOKS = ROOT / "examples" / "notebooks"


@pytest.mark.parametrize("name", ["researcher", "modeller"])
def test_a_notebook_is_stored_without_outputs(name):
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") for cell in notebook.cells)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "expected"), [("researcher", r"$\frac{"), ("modeller", "Notice: Only 3 cycles")])
def test_a_notebook_runs_and_shows_its_results(name, expected, tmp_path, monkeypatch):
    from nbclient import NotebookClient

    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))  # No profile of the user's may set up Matplotlib.
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()

    shown = ""
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        # An error in displaying a result does not stop the notebook.
        assert "error" not in [output.output_type for output in cell.outputs]
        pictures = [output for output in cell.outputs if "image/png" in output.get("data", {})]
        assert len(pictures) == (".plot(" in cell.source), cell.source
        shown += "".join(output.get("text") or output.data.get("text/html", "") for output in cell.outputs)
    assert expected in shown
    assert not re.search(r"regen(theory|mc)[/\\]", shown)
