"""``optframe solve``, as a user types it."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from optframe._cli import main, plot_file

MODEL = """
import sys
import numpy as np
import optframe as of

weight = 10

def f(x):
    return (x[0] - 3) ** 2 + weight * (x[1] + 2) ** 2

def g(x):
    return np.array([2 * (x[0] - 3), 2 * weight * (x[1] + 2)])

def h(x):
    return np.diag([2, 2 * weight])

def hp(x, v):
    return h(x) @ v

def both(x):
    return f(x), g(x)

def wrong(x):
    return -g(x)

def noted(x):
    print("called")
    return f(x)

def faulty(x):
    return x[5]

def interrupted(x):
    if x[0] > 2.9:
        raise KeyboardInterrupt
    return f(x)

def leaves(x):
    sys.exit()

def bowl(x):
    slopes = np.arange(1, x.size + 1) * x
    return x @ slopes / 2, slopes

def tensors(x):
    return (x - 1).pow(2).sum()

boxed = of.Problem("boxed $_^$", f, [0, 0], jac=g, bounds=[(None, 1), (None, None)])
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "model.py").write_text(MODEL)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


@pytest.fixture
def solve(capsys):
    def run(line):
        return main(["solve", *shlex.split(line)]), *capsys.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_the_real_command_prints_the_result_and_the_report():
    command = [sys.executable, "-m", "optframe", "solve", "rosenbrock", "--report"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "CONVERGED (success)" in done.stdout
    assert "sufficient decrease" in done.stdout
    assert subprocess.run([*command, "--max-iter", "2"], capture_output=True).returncode == 1


def test_the_report_comes_unasked_only_when_a_condition_failed(solve):
    code, healthy, _ = solve("rosenbrock")
    assert code == 0
    assert len(healthy.splitlines()) <= 8
    assert "sufficient decrease" not in healthy
    code, faulty, _ = solve("model.py:f --x0 0,0 --jac wrong")
    assert code == 1
    assert "sufficient decrease" in faulty


@pytest.mark.parametrize("option", ["--hess h", "--hessp model.py:hp", "--hess Autograd"])
def test_a_hessian_is_used(solve, option):
    code, out, _ = solve(f"model.py:f --x0 0,0 --jac g {option} --json")
    result = strict_json(out)
    assert (code, result["x"]) == (0, pytest.approx([3, -2]))
    assert result["nhev"] > 0


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--hess missing", "has no function 'missing'"),
        ("--hess central", "Unknown gradient provider 'central'"),
        ("--hessp model.py:weight", "--hessp model.py:weight is a int"),
        ("--hess faulty", "your function raised"),
    ],
)
def test_a_bad_hessian_exits_with_2(solve, option, words):
    code, _, err = solve(f"model.py:f --x0 0,0 --jac g {option}")
    assert (code, words in err) == (2, True)


def test_a_report_needs_the_checks(solve):
    code, _, err = solve("rosenbrock --report --checks off")
    assert code == 2
    assert "--report has nothing to show" in err


@pytest.mark.parametrize(
    ("line", "x", "differences"),
    [
        ("rosenbrock --method jacobson-pels --x0 -1,-1e-1", [1, 1], False),
        ("rosenbrock --method bfgs/cubic --bounds :0.5 -inf:", [0.5, 0.25], False),
        ("model.py:f --x0 0,0", [3, -2], True),
        ("model.py:f --x0 -1 -.5 --jac g", [3, -2], False),
        ("model.py:f --x0 '[0, 0]' --jac model.py:g", [3, -2], False),
        ("model.py:both --x0=-1,0 --jac True", [3, -2], False),
        ("model.py:f --x0 0, 0 --jac central", [3, -2], True),
        ("model.py:f --x0 0,0 --jac complex-step", [3, -2], True),
        ("model.py:f --x0 0,0 --jac g --bounds -5:2,-1:", [2, -1], False),
        ("model.py:boxed", [1, -2], False),
        ("Rosenbrock --method BFGS --max-evals 1e4", [1, 1], False),
        ("polak-optframe:rosenbrock --method L-BFGS/Wolfe", [1, 1], False),
        ("model.py:f --x0 0,0 --jac Central", [3, -2], True),
        ("model.py:f --x0 0,0 --bounds '[(0,1),(0,1)]'", [1, 0], True),
        ("model.py:f --x0 0,0 --bounds '[(None, 2),' '[-1, np.inf]]'", [2, -1], True),
        ("model.py:f --x0 0,0 --bounds None:2 \N{MINUS SIGN}1:\N{INFINITY}", [2, -1], True),
        ("model.py:f --x0 0,0 --bounds -1:1", [1, -1], True),
        ("model.py:f --x0 0,0 --bounds '(-1, 1)'", [1, -1], True),
    ],
)
def test_problems_gradients_and_bounds(solve, line, x, differences):
    code, out, err = solve(f"{line} --json")
    result = strict_json(out)
    assert (code, err, result["success"]) == (0, "", True)
    assert result["x"] == pytest.approx(x, abs=1e-4)
    assert not differences or result["nfev"] > 2 * result["njev"]


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("rosenbrock --max-iter 2", "MAX_ITER"),
        ("rosenbrock --max-evals 5", "MAX_EVALS"),
        ("rosenbrock --max-time 1e-9", "MAX_TIME"),
        ("model.py:f --x0 0,0 --max-evals 1", "MAX_EVALS"),
        ("model.py:f --x0 0,0 --jac wrong", "BAD_GRADIENT"),
    ],
)
def test_no_success_exits_with_1(solve, line, status):
    code, out, _ = solve(f"{line} --json")
    assert (code, strict_json(out)["status"]) == (1, status)


def test_gtol_and_checks_take_effect(solve):
    result = strict_json(solve("rosenbrock --gtol 5 --checks off --json")[1])
    assert 1e-2 < max(map(abs, result["jac"])) <= 5
    assert {row["verdict"] for row in result["report"]["findings"]} == {"not tested"}
    code, out, err = solve("model.py:f --x0 0,0 --jac wrong --checks raise")
    assert (code, out, "failed at iteration" in err) == (1, "", True)


def test_what_the_function_prints_stays_out_of_the_json(solve):
    _, out, err = solve("model.py:noted --x0 0,0 --json")
    assert err.count("called") == strict_json(out)["nfev"]


def test_ctrl_c_prints_the_best_so_far(solve):
    code, out, _ = solve("model.py:interrupted --x0 0,0 --json")
    result = strict_json(out)
    assert (code, result["status"]) == (130, "UNFINISHED")
    assert result["fun"] <= 49


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rosenbrok", "Did you mean 'rosenbrock'"),
        ("rosenbrock --method bgfs", "'bfgs'"),
        ("rosenbrock --x0 1,2,3", "--x0 has 3 values, but rosenbrock has 2"),
        ("rosenbrock --x0 1,two", "--x0 needs numbers, but has 'two'"),
        ("rosenbrock --x0 nan,1", "must be finite"),
        ("rosenbrock --bounds 0,1", "LOW:HIGH"),
        ("rosenbrock --bounds 0:1 0:1 0:1", "one for each variable"),
        ("rosenbrock --bounds 0:1,,0:1", "no value in place 2"),
        ("rosenbrock --bounds 0,5:1,5", "LOW:HIGH"),
        ("rosenbrock --bounds '[(0,1,2),(0,1)]'", "LOW:HIGH"),
        ("model.py:f --x0 1,,2", "no value in place 2"),
        ("model.py:f --x0 1 000", "'1 000', which could be one number"),
        ("model.py:f --x0 2\N{NARROW NO-BREAK SPACE}500", "which could be one number"),
        ("model.py:f --x0 ,1,2", "no value in place 1"),
        ("model.py:f --x0 ''", "no value in place 1"),
        ("model.py:f --x0 1,5 2,5", "'1,5', which could be one number"),
        ("model.py:f --x0 1,5, 2,5", "'1,5', which could be one number"),
        ("model.py:f --x0 '1,5;2'", "'1,5', which could be one number"),
        ("model.py:f --x0 2 1,000.5", "could be one number"),
        ("model.py:f --x0 0,05", "could be one number"),
        ("model.py:leaves --x0 0,0", "sys.exit()"),
        ("model.py:f --x0 0,0 --jac leaves", "sys.exit()"),
        ("absent_package.model:f --x0 1", "no module or plugin 'absent_package.model'"),
        ("json.absent:f --x0 1", "No module named 'json.absent'"),
        ("polak-optframe:rosenbrok", "Did you mean 'rosenbrock'"),
        ("rosenbrock --max-evals 0", "--max-evals must"),
        ("rosenbrock --trust-journal", "needs --journal"),
        ("rosenbrock --bounds 1:0 :", "no room"),
        ("rosenbrock --gtol -1", "gtol"),
        ("model.py", "model.py:function"),
        ("absent.py:f --x0 1", "no file"),
        ("model.py:bothh --x0 1", "Did you mean 'both'"),
        ("model.py:f", "give --x0"),
        ("model.py:weight --x0 1", "not a function"),
        ("model.py:f --x0 0,0 --jac model.py:weight", "not a function"),
        ("model.py:f --x0 0,0 --jac centrl", "Did you mean 'central'"),
        ("model.py:f --x0 0,0 --jac gg", "model.py has no function 'gg'"),
        ("model.py:f --x0 0,0 --jac true", "must return the pair"),
        ("model.py:both --x0 0,0", "returned a pair"),
        ("model.py:both --x0 0,0", "--jac true"),
        ("model.py:faulty --x0 0,0", "return x[5]"),
        ("rosenbrock --journal model.py", "not an optframe journal"),
        ("rosenbrock --journal absent/run", "no folder"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(solve, line, words):
    code, out, err = solve(line)
    assert (code, out) == (2, "")
    assert words in err
    assert "optframe/_" not in err


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"def f(x)\n", "SyntaxError"),
        (b"import absent_module\n", "absent_module"),
        (b"raise SystemExit(0)\n", "SystemExit"),
        (MODEL.encode("utf-16"), "UTF-16"),
    ],
    ids=["syntax", "import", "exit", "utf-16"],
)
def test_a_file_that_cannot_be_imported(solve, content, words):
    Path("other.py").write_bytes(content)
    code, _, err = solve("other.py:f --x0 0,0")
    assert (code, words in err) == (2, True)


def test_a_file_saved_on_windows_in_a_folder_with_a_neighbour(solve):
    Path("my work").mkdir()
    Path("my work/cli_test_neighbour.py").write_text("centre = 7")
    text = "from cli_test_neighbour import centre\r\nf = lambda x: (x[0] - centre) ** 2  # é\r\n"
    Path("my work/FIT.PY").write_bytes(text.encode("utf-8-sig"))
    assert strict_json(solve("'my work/FIT.PY:f' --x0 0 --json")[1])["x"] == [pytest.approx(7)]


def test_a_journal_resumes(solve):
    line = "model.py:noted --x0 0,0 --jac g --json"
    _, expected, calls = solve(line)
    first = solve(f"{line} --journal run --max-evals 2")
    second = solve(f"{line} --journal run")
    third = solve(f"{line} --journal run")
    assert (first[0], second[0], first[2] + second[2]) == (1, 0, calls)
    assert (third[0], third[2]) == (0, "")
    unbroken = strict_json(expected)
    for resumed, count in ((second, 2), (third, unbroken["nfev"])):
        result = strict_json(resumed[1])
        assert result["message"].startswith(f"{unbroken['message']} {count} evaluation(s) of F")
        assert result | {"message": unbroken["message"]} == unbroken


@pytest.mark.parametrize(
    ("line", "panels"),
    [("model.py:boxed", 3), ("model.py:both --x0 0,0 --jac true", 3), ("quartic", 2)],
)
def test_plots_are_saved(solve, line, panels):
    pytest.importorskip("matplotlib")
    assert solve(f"{line} --json --plot run.SVG") == solve(f"{line} --json")
    assert Path("run.SVG").read_text().count('id="axes_') == panels


def test_contours_of_a_function_written_for_torch(solve):
    pytest.importorskip("matplotlib")
    pytest.importorskip("torch")
    assert solve("model.py:tensors --x0 0,3 --jac torch --plot run.svg")[0] == 0
    assert "ContourSet" in Path("run.svg").read_text()


def test_a_slow_function_gets_no_contours(solve, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(plot_file, "_CONTOUR_SECONDS", 0.0)
    code, out, err = solve("model.py:noted --x0 0,0 --max-iter 1 --json --plot run.png")
    assert (code, "too slow for contours" in err) == (1, True)
    assert err.count("called") == strict_json(out)["nfev"] + 1
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("run.pgn", "Did you mean '.png'"),
        ("run", "file ending"),
        ("absent/run.png", "no folder"),
        (".", "is a folder"),
        ("run.png --journal ./run.png", "both name"),
    ],
)
def test_a_bad_plot_file_is_reported_before_the_solve(solve, option, words):
    pytest.importorskip("matplotlib")
    code, out, err = solve(f"model.py:noted --x0 0,0 --plot {option}")
    assert (code, out, words in err) == (2, "", True)


def test_a_missing_matplotlib_is_reported_before_the_solve(solve, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.backend_bases", None)
    code, out, err = solve("model.py:noted --x0 0,0 --plot run.png")
    assert (code, out, "--plot needs matplotlib" in err) == (2, "", True)


@pytest.mark.parametrize(
    ("typed", "x0"),
    [
        ("1,5", [1, 5]),
        ("\N{MINUS SIGN}1.5,\N{EN DASH}2e\N{MINUS SIGN}1", [-1.5, -0.2]),
        ("'[ 1.  -2.5]'", [1, -2.5]),
        ("'(1, 2,)'", [1, 2]),
        ("'1; 2'", [1, 2]),
        ("1 , 2", [1, 2]),
        ("1.5,2.5 3.5,4.5", [1.5, 2.5, 3.5, 4.5]),
        ("100,0,200", [100, 0, 200]),
    ],
)
def test_ways_to_type_a_start(solve, typed, x0):
    assert strict_json(solve(f"model.py:f --x0 {typed} --max-iter 0 --json")[1])["x"] == x0


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--x0 1 --x0 1,2", "--x0: it is given twice"),
        ("--bounds 0:1 --bounds 0:2", "--bounds: it is given twice"),
        ("--max-evals 2.5", "needs a whole number"),
        ("--max-evals 10.000", "needs a whole number"),
        ("--max-evals 1e999", "needs a whole number"),
        ("--gtol 0,1", "needs a number"),
    ],
)
def test_a_bad_flag_exits_with_2(solve, capsys, line, words):
    with pytest.raises(SystemExit) as caught:
        solve(f"rosenbrock {line}")
    assert (caught.value.code, words in capsys.readouterr().err) == (2, True)


def test_messages_name_flags(solve):
    assert "Raise --max-iter" in solve("rosenbrock --max-iter 1")[1]
    assert "gtol/max_iter" in solve("gtol/max_iter.py:f --x0 1")[2]


def test_json_leaves_out_large_matrices_unless_asked(solve):
    line = f"model.py:bowl --jac true --method bfgs --max-iter 3 --x0 {'1,' * 300}"
    short, full = solve(f"{line} --json")[1], strict_json(solve(f"{line} --json-full")[1])
    assert len(short) < 30_000 and strict_json(short)["info_omitted"] == ["inverse_hessian"]
    assert (len(full["info"]["inverse_hessian"]), full["info_omitted"]) == (300, [])
    assert "inverse_hessian" in strict_json(solve("rosenbrock --method bfgs --json")[1])["info"]


def test_remaining_decrease_noise_and_max_step(capsys):
    def solved(*flags):
        assert main(["solve", "rosenbrock", "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    plain, loose = solved(), solved("--remaining-decrease", "1e-2")
    assert plain["fun"] < loose["fun"] <= 1e-2
    assert solved("--max-step", "0.02", "1", "--noise", "1e-12")["nit"] >= 2.2 / 0.02
