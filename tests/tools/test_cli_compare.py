import pytest

import optframe as of
from optframe._cli import main

MODEL = """
import optframe as of

def loss(x):
    return ((x - 3) ** 2).sum()

def gradient(x):
    return 2 * (x - 3)

def both(x):
    return loss(x), gradient(x)

def guess(fun, x0, *, jac, bounds):
    fun(x0)
    fun(0 * x0 + 3)

def crash(fun, x0, *, jac, bounds):
    raise RuntimeError("out of ideas")

solver = of.Solver("bfgs", "armijo")
unreachable = of.Problem("unreachable", loss, [0, 0], jac=gradient, minimum=-1)
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    (tmp_path / "model.py").write_text(MODEL)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(line):
        code = main(["compare", *line.split()])
        printed = capsys.readouterr()
        return code, printed.out + printed.err

    return run


def first_row(text):
    return text.splitlines()[3].split()


def test_it_prints_what_python_gives(command):
    found = of.compare(["bfgs", "cg/armijo"], ["beale", "bard"], max_evals=90, tolerance=1e-3)
    line = "bfgs cg/armijo --problems beale bard --max-evals 90 --tolerance 1e-3"
    assert command(line) == (0, f"{found}\n")


def test_names_may_be_typed_as_for_solve(command):
    exact = command("lbfgs cg/armijo --problems beale")
    assert exact[0] == 0
    assert command("L-BFGS CG/Armijo --problems Beale") == exact
    code, text = command("bfgs BFGS")
    assert code == 2 and "Two solvers are called 'bfgs'" in text


def test_it_runs_the_built_in_problems_by_default(command):
    assert command("bfgs --max-evals 9") == (0, f"{of.compare(['bfgs'], max_evals=9)}\n")


@pytest.mark.parametrize("problem", ["loss", "loss --jac gradient", "both --jac true"])
def test_the_users_own_function_and_solvers(command, problem):
    code, text = command(f"model.py:guess model.py:solver --x0 -1,1 --problems model.py:{problem}")
    _, size, minimum, guessed, ours = first_row(text)
    assert (code, size, minimum, guessed) == (0, "2", "0", "2")
    assert int(ours) > 1


def test_a_gradient_provider(command):
    pytest.importorskip("autograd")
    line = "bfgs --x0 0 0 --problems model.py:loss --jac "
    assert (
        first_row(command(line + "autograd")[1])[3] == first_row(command(line + "gradient")[1])[3]
    )


def test_a_problems_minimum_holds_until_its_bounds_are_changed(command):
    line = "bfgs --problems model.py:unreachable"
    assert first_row(command(line)[1]) == ["unreachable", "2", "-1", "-"]
    assert first_row(command(f"{line} --bounds :1 :1")[1])[2] == "8"


def test_an_exception_is_reported_beside_the_other_results(command):
    code, text = command("model.py:crash bfgs --problems beale")
    assert code == 1
    assert first_row(text)[3] == "error"
    assert first_row(text)[4].isdigit()
    assert "RuntimeError: out of ideas" in text


def test_plot(command, tmp_path):
    pytest.importorskip("matplotlib")
    assert command("bfgs cg --problems beale --plot p.png")[0] == 0
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    for path in ("p.txt", "missing/p.png"):
        code, text = command(f"bfgs --plot {path}")
        assert code == 2
        assert text.startswith("optframe: error: --plot")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bfgs bfgs", "Two solvers"),
        ("bfgs model.py", "--problems"),
        ("bfgs --x0 1 2", "--x0 describes a problem"),
        ("bfgs --problems beal", "Did you mean 'beale'"),
        ("bfgs --problems model.py:loss", "needs a start"),
        ("bfgs --problems beale --jac central", "its own differences"),
    ],
)
def test_bad_input(command, line, message):
    code, text = command(line)
    assert code == 2
    assert message in text
