"""The history, the progress bar in a terminal, and the HTML of a result."""

import pickle
import sys
import threading
from xml.etree import ElementTree

import attrs
import numpy as np
import pytest

import optframe as of

ROSENBROCK = of.get_problem("rosenbrock")
MARKUP = '<script>alert("x")</script> & $y$'


def solve(fun=ROSENBROCK.fun, x0=ROSENBROCK.x0, jac=ROSENBROCK.jac, **options):
    return of.minimize(fun, x0, jac=jac, **options)


@attrs.frozen
class Tired:
    """Steepest descent that asks for a restart at every other proposal."""

    proposed: list = attrs.field(factory=list)

    def start(self, point):
        return Tired()

    def propose(self, point):
        self.proposed.append(point)
        return of.Restart(MARKUP) if len(self.proposed) > 1 else of.Direction(-point.jac)


class Broken:
    name = MARKUP

    def margin(self, transition):
        return -1.0


def test_a_history_holds_the_start_and_each_step_and_changes_nothing():
    options = {"x_scale": [4, 0.5], "bounds": [(None, 0.5), (None, None)]}
    plain, result = solve(**options), solve(history=True, **options)
    assert plain.history is None
    assert (result.x.tolist(), result.nfev) == (plain.x.tolist(), plain.nfev)
    records = pickle.loads(pickle.dumps(result)).history.records
    assert [record.nit for record in records] == list(range(result.nit + 1))
    assert (records[0].x.tolist(), records[-1].x.tolist()) == ([-1.2, 1], result.x.tolist())
    assert all(record.fun == ROSENBROCK.fun(record.x) for record in records)
    assert records[0].gradient_norm == pytest.approx(215.6)
    assert records[-1].gradient_norm < 1e-4 < abs(result.jac[0])


def test_a_history_becomes_a_frame():
    pytest.importorskip("pandas")
    result = solve(method=of.Solver(Tired(), "armijo"), max_iter=3, history=True)
    frame = result.history.to_frame()
    assert (frame.index.name, list(frame.index)) == ("nit", [0, 1, 2, 3])
    assert list(frame.columns[-2:]) == ["x[0]", "x[1]"]
    assert list(frame.fun) == [ROSENBROCK.fun(x) for x in frame[["x[0]", "x[1]"]].to_numpy()]
    assert list(frame.restart) == ["", "", *[f"Tired asked: {MARKUP}"] * 2]
    np.testing.assert_allclose(frame["margin: descent"], -frame.fun.diff())


def test_frames_of_large_and_of_empty_runs():
    pytest.importorskip("pandas")
    large = solve(lambda x: x @ x, np.ones(1001), lambda x: 2 * x, history=True).history
    assert large.records[0].x is None
    assert "x[0]" not in large.to_frame()
    empty = solve(jac=None, max_evals=1, history=True).history.to_frame()
    assert (len(empty), "fun" in empty) == (0, True)


def test_missing_libraries_are_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match="to_frame needs pandas"):
        solve(history=True).history.to_frame()
    with pytest.raises(ImportError, match="progress=True needs tqdm"):
        solve(progress=True)


@pytest.mark.parametrize("max_iter", [None, 5000])
def test_the_bar_ends_on_the_last_step_and_leaves_no_thread(capsys, max_iter):
    pytest.importorskip("tqdm")
    threads = set(threading.enumerate())
    result = solve(progress=True, method="bfgs", max_iter=max_iter)
    out, err = capsys.readouterr()
    last = err.split("\r")[-1]
    assert out == ""
    assert last.startswith(f"bfgs: {result.nit} steps")
    assert f"F={result.fun:.6g}" in last
    assert ("0/5000" in err) == (max_iter is not None)
    assert set(threading.enumerate()) <= threads
    assert result.x.tolist() == solve(method="bfgs").x.tolist()
    assert capsys.readouterr() == ("", "")


def test_the_bar_is_closed_by_an_error(capsys):
    pytest.importorskip("tqdm")
    with pytest.raises(ZeroDivisionError):
        solve(progress=True, callback=lambda state: 1 / (state.nit - 3))
    assert capsys.readouterr().err.endswith("\n")


def test_html_shows_every_text_literally():
    solver = of.Solver(Tired(), "armijo", conditions=[Broken()], name=MARKUP)
    result = solve(method=solver, max_iter=3)
    page = ElementTree.fromstring(result._repr_html_().replace(" open>", ' open="">'))
    assert page.find(".//script") is None
    rows = {row[0][0].text: [cell[0].text for cell in row[1:]] for row in page.iter("tr")}
    assert rows["method"] == [f"{MARKUP} (Tired/Armijo)"]
    assert rows["message"] == [result.message]
    assert rows[MARKUP][:4] == ["violated", "-1", "3", "1"]
    assert f"restart x2: Tired asked: {MARKUP}" in [item[0].text for item in page.iter("li")]
    assert "open" in page.find("details").attrib


def test_a_healthy_report_is_folded_and_reads_the_same_at_a_prompt():
    result = solve()
    assert f"<details><summary>Report</summary>{result.report._repr_html_()}" in (
        result._repr_html_()
    )
    assert repr(result.report).splitlines()[2].split()[:2] == ["descent", "held"]
