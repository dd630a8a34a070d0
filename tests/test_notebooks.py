from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))

# The studies take much of the time, and whether one runs does not depend on its size.
SMALLER_STUDIES = """
import bbsjax as bj

whole_study = bj.simulate
bj.simulate = lambda law, n, replications, **options: whole_study(law, n, min(replications, 24), **options)
"""


def pictures(notebook):
    return [sum("image/png" in out.get("data", {}) for out in cell.get("outputs", ())) for cell in notebook.cells]


@pytest.mark.notebook
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws_the_plots_that_it_shows(path, tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SMALLER_STUDIES))
    shown = pictures(notebook)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures(notebook) == shown
    assert sum(shown) >= 2
