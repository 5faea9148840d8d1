"""The progress bar, results and plots in a real Jupyter kernel."""

import os

import pytest

nbclient = pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")
for needed in ("ipykernel", "tqdm", "matplotlib"):
    pytest.importorskip(needed)

SOLVE = """
import optframe as of
problem = of.get_problem("rosenbrock")
result = of.minimize(
    problem.fun, problem.x0, jac=problem.jac, max_iter=900, progress=True, history=True
)
"""


def execute(folder, *cells):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    environment = os.environ | {"IPYTHONDIR": str(folder)}
    environment.pop("MPLBACKEND", None)
    nbclient.NotebookClient(notebook, timeout=120).execute(cwd=str(folder), env=environment)
    return notebook


def test_with_ipywidgets_the_bar_is_a_widget_and_results_are_rich(tmp_path):
    pytest.importorskip("ipywidgets")
    plot = "from optframe import plots; plots.convergence(result);"
    notebook = execute(tmp_path, SOLVE, "result", "result.report", plot)
    (bar,), (result,), (report,), (picture,) = (cell.outputs for cell in notebook.cells)
    assert "application/vnd.jupyter.widget-view+json" in bar.data
    (widgets,) = notebook.metadata.widgets.values()
    states = [widget["state"] for widget in widgets["state"].values()]
    assert [state["bar_style"] for state in states if "bar_style" in state] == ["success"]
    assert any("nfev=" in str(state.get("value")) for state in states)
    assert "CONVERGED" in result.data["text/html"]
    assert "gradient-related" in report.data["text/html"]
    assert "image/png" in picture.data


def test_without_ipywidgets_the_bar_is_text_and_nothing_warns(tmp_path):
    notebook = execute(tmp_path, "import sys; sys.modules['ipywidgets'] = None", SOLVE)
    text = "".join(output.text for output in notebook.cells[1].outputs)
    assert "nfev=" in text
    assert "Warning" not in text
