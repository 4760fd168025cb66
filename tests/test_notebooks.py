"""The notebooks run, and what is stored in them is clean."""

import os
import re
from pathlib import Path

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def execute(notebook, folder):
    client = NotebookClient(notebook, timeout=900, resources={"metadata": {"path": folder}})
    # With no folders to search, the only kernel is that of the running Python.
    client.create_kernel_manager().kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment |= {"IPYTHONDIR": str(folder / "ipython")}
    return client.execute(env=environment)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def pictures(notebook):
    """The number of pictures under each cell."""
    shown = [cell.get("outputs", []) for cell in notebook.cells]
    return [sum("image/png" in output.get("data", {}) for output in cell) for cell in shown]


@pytest.mark.long
@pytest.mark.before_release
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_with_no_warning_and_shows_its_stored_pictures(path, tmp_path):
    fresh = execute(nbformat.read(path, 4), tmp_path)
    assert not [out.text for out in outputs(fresh) if "Warning:" in out.get("text", "")]
    assert pictures(fresh) == pictures(nbformat.read(path, 4))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_stored_outputs_are_small_and_hold_no_litter(path):
    notebook = nbformat.read(path, 4)
    assert max(pictures(notebook)) == 1
    assert {out.output_type for out in outputs(notebook)} <= {"execute_result", "display_data"}
    texts = [out.data["text/plain"] for out in outputs(notebook)]
    assert not re.search(r"/\w+/|\\\w+\\", "".join(texts))
    assert path.stat().st_size < 300_000


def test_matplotlib_loads_with_the_first_plot_and_each_plot_shows_once(tmp_path):
    cells = [
        "import sys, pandas, jaxsv\nassert 'matplotlib' not in sys.modules",
        "table = pandas.DataFrame({'log_bayes_factor': [0], 'se': 0.1, 'probability': 1})",
        "jaxsv.plot_comparison(table)",
        "figure = jaxsv.plot_comparison(table)",
        "for _ in range(2): jaxsv.plot_comparison(table)",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    assert pictures(execute(notebook, tmp_path)) == [0, 0, 1, 1, 2]
