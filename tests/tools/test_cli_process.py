"""The command as a process: its streams, its imports, its workers and its journal."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

# As the installed script does, -P leaves the working folder off the path.
COMMAND = [sys.executable, "-P", "-m", "optframe"]
BOWL = "def f(x):\n    return (x[0] - centre) ** 2\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # Edits here come within a second.


def write(file, text=""):
    Path(file).parent.mkdir(parents=True, exist_ok=True)
    Path(file).write_text(textwrap.dedent(text), encoding="utf-8")


def optframe(line):
    return subprocess.run([*COMMAND, *shlex.split(line)], capture_output=True, text=True)


def answer(line):
    done = optframe(f"solve {line} --x0 0 --json")
    assert done.returncode == 0, done.stderr
    return pytest.approx(json.loads(done.stdout)["x"][0], abs=1e-5)


@pytest.mark.skipif(os.name != "posix", reason="needs echo and the C library")
def test_nothing_that_other_programs_or_compiled_code_print_gets_into_the_json():
    source = """
        import atexit, ctypes, os
        atexit.register(print, "at exit")
        def f(x):
            os.system("echo from a program")
            ctypes.CDLL(None).printf(b"from C")
            return (x[0] - 2) ** 2
    """
    write("model.py", source)
    done = optframe("solve model.py:f --x0 0 --json")
    calls = json.loads(done.stdout)["nfev"]
    assert done.stderr.count("from a program") == done.stderr.count("from C") == calls
    assert "at exit" in done.stderr


@pytest.mark.parametrize("line", ["plugins", "solve rosenbrock --json", "solve model.py:f --x0 0"])
def test_a_closed_pipe_is_not_a_failed_run(line):
    write("model.py", "def f(x):\n    print(x, flush=True)\n    return x @ x")
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, *line.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_console_that_lacks_a_character_gets_an_escape(monkeypatch):
    source = "import optframe as of\nfit = of.Problem('χ²-fit', lambda x: x @ x, [1.0], minimum=0)"
    write("model.py", source)
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    line = [*COMMAND, "compare", "bfgs", "--problems", "model.py:fit"]
    assert r"\u03c7²-fit" in subprocess.check_output(line).decode("cp1252")


def test_a_plugin_that_exits_is_no_success():
    source = """
        import sys
        class Leaves:
            def __init__(self):
                sys.exit()
    """
    write("plugin.py", source)
    done = optframe("check plugin.py:Leaves")
    assert (done.returncode, "sys.exit()" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("first_line", "spec"),
    [
        ("from ..data import centre", "src/lab/fits/model.py:f"),
        ("from lab.data import centre", "src/lab/fits/model.py:f"),
        ("from ..data import centre", "src.lab.fits.model:f"),
        ("from src.lab.data import centre", "src/lab/fits/model.py:f"),
    ],
)
def test_a_file_in_a_package(first_line, spec):
    write("src/lab/__init__.py")
    write("src/lab/data.py", "centre = 7")
    write("src/lab/fits/__init__.py", "from .model import f")
    write("src/lab/fits/model.py", f"centre = 0\n{first_line}\n{BOWL}")
    assert answer(spec) == 7


def test_a_file_that_does_not_use_its_package_does_not_run_it():
    write("lab/__init__.py", "raise RuntimeError")
    write("lab/model.py", f"centre = 7\n{BOWL}")
    assert answer("lab/model.py:f") == 7


def test_a_module_gives_the_gradient_and_a_method_too():
    source = """
        class Fit:
            def loss(self, x): return (x[0] - 7) ** 2
        fit = Fit()
        def g(x): return 2 * (x - 7)
    """
    write("model.py", source)
    assert answer("model:fit.loss --jac model:g") == 7


@pytest.mark.parametrize(
    ("file", "start_method"),
    [("model.py", "spawn"), ("fit-1.2.py", "forkserver"), ("abc.py", "spawn")],
)
def test_a_file_may_start_its_own_process_pool(file, start_method):
    if start_method == "forkserver" and os.name != "posix":
        pytest.skip("needs POSIX")
    source = f"""
        import concurrent.futures, multiprocessing
        context = multiprocessing.get_context({start_method!r})
        pool = concurrent.futures.ProcessPoolExecutor(1, context)
        def simulate(x):
            return (x[0] - 7) ** 2
        def f(x):
            return pool.submit(simulate, x).result()
    """
    write(file, source)
    assert answer(f"{file}:f") == 7


def test_a_journal_is_refused_once_the_code_has_changed():
    def refusal(spec="model.py:f"):
        before = Path("run").read_bytes()
        done = optframe(f"solve {spec} --x0 0 --journal run")
        assert (done.returncode, done.stdout, Path("run").read_bytes()) == (2, "", before)
        return done.stderr

    model = f"from data import centre\n{BOWL}\nother = lambda x: x @ x\n"
    write("data.py", "centre = 7")
    write("model.py", model)
    assert answer("model.py:f --journal run") == 7
    write("model.py", f"# A comment changes nothing.\n\n{model}")
    assert answer("./model.py:f --journal run") == 7
    assert "the choice of function changed" in refusal("model.py:other")
    write("data.py", "centre = 8")
    assert "before data.py changed" in refusal()
    write("data.py", "centre = 7")
    write("model.py", f"{model}unused = 1")
    message = refusal()
    assert "before model.py changed" in message and "resume with --trust-journal" in message
    assert answer("model.py:f --journal run --trust-journal") == 7
    assert answer("model.py:f --journal run") == 7


def test_a_journal_is_refused_for_another_gradient():
    write("model.py", f"centre = 7\n{BOWL}g = lambda x: 2 * (x - 7)\nwrong = lambda x: -g(x)")
    assert optframe("solve model.py:f --x0 0 --jac wrong --journal run").returncode == 1
    done = optframe("solve model.py:f --x0 0 --jac g --journal run")
    assert "the choice of gradient changed" in done.stderr


def test_a_journal_of_the_first_release_resumes():
    shutil.copy(Path(__file__).with_name("journal") / "version-1.journal", "run")
    done = optframe("solve rosenbrock --journal run --json")
    assert (done.returncode, "replayed" in json.loads(done.stdout)["message"]) == (0, True)


def test_paper_shows_a_table_while_the_next_is_computed():
    script = """
        import os
        from optframe._cli import main, paper
        def get_problem(name, get=paper.get_problem):
            return get(name) if name.endswith("rosenbrock") else os._exit(0)
        paper.get_problem = get_problem
        main(["paper", "--starts", "1"])
    """
    shown = subprocess.check_output([sys.executable, "-c", textwrap.dedent(script)], text=True)
    assert "Table I:" in shown and "fletcher-powell" in shown and "Table II:" not in shown
