"""Kills, full disks, second writers, and files that are not this problem's sound journal."""

import contextlib
import errno
import gc
import os
import shutil
import signal
import sqlite3
import struct
import subprocess
import sys
import textwrap
import time
import zlib
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest

import optframe as of
from optframe._journal.connection import file_uri, sole_connection

ROSENBROCK = of.get_problem("rosenbrock")
VERSION_1 = Path(__file__).with_name("version-1.journal")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

PRELUDE = """
import os, signal, sys
import optframe as of
problem = of.get_problem("rosenbrock")
def solve(fun=problem.fun, **options):
    return of.minimize(fun, problem.x0, jac=problem.jac, journal=sys.argv[1], **options)
"""


def command(script, path):
    return [sys.executable, "-c", PRELUDE + textwrap.dedent(script), str(path)]


def python(script, path, env=None):
    arguments = command(script, path)
    return subprocess.run(arguments, capture_output=True, text=True, timeout=120, env=env)


def killed_after(calls):
    return f"""
        calls = []
        def fun(x):
            if len(calls) == {calls}:
                os.kill(os.getpid(), signal.SIGKILL)
            calls.append(x)
            return problem.fun(x)
        solve(fun)
    """


def solve(path, fun=ROSENBROCK.fun, x0=ROSENBROCK.x0, **options):
    return of.minimize(fun, x0, jac=ROSENBROCK.jac, journal=path, **options)


def sql(path, statement):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as connection:
        return connection.execute(statement).fetchall()


def never(x):
    raise AssertionError("F was called")


def check_refused(path, words, **options):
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    with pytest.raises(of.JournalError, match=words) as caught:
        solve(path, never, **options)
    assert path.name in str(caught.value)
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before


def check_resumes(path, **options):
    """Returns how many evaluations of F the journal saved."""
    calls = []
    resumed = solve(path, lambda x: calls.append(x) or ROSENBROCK.fun(x), **options)
    unbroken = solve(None, **options)
    assert (resumed.x.tobytes(), resumed.nfev) == (unbroken.x.tobytes(), unbroken.nfev)
    return unbroken.nfev - len(calls)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.journal"


@pytest.fixture
def journal(path):
    solve(path)
    return path


@posix
def test_kill_9_loses_only_the_evaluation_in_flight(path):
    script = killed_after(20)
    assert python(script, path).returncode == -signal.SIGKILL
    assert check_resumes(path) == 20


@posix
def test_kills_at_any_moment_leave_a_sound_journal(path):
    # With so cheap a function, most kills land inside a commit.
    script = """
        def fun(x):
            print(flush=True)
            return problem.fun(x)
        solve(fun, method="steepest-descent")
    """
    begun = 0
    for delay in (0.0, 0.0003, 0.0011, 0.0027):
        with subprocess.Popen(command(script, path), stdout=subprocess.PIPE) as child:
            begun += len(child.stdout.read(10))
            time.sleep(delay)
            child.kill()
            begun += len(child.stdout.read())
    assert check_resumes(path, method="steepest-descent", max_evals=begun + 20) >= begun - 4 > 30


@posix
def test_a_full_disk_loses_nothing_recorded(path):
    script = """
        import resource
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))
        try:
            solve(method="steepest-descent")
        except of.JournalError as error:
            print(error.optframe_result.nfev, error)
    """
    nfev, message = python(script, path).stdout.split(maxsplit=1)
    assert "disk full" in message
    assert check_resumes(path, method="steepest-descent", max_evals=600) >= int(nfev) - 1 > 50


@posix
def test_a_disk_that_is_full_from_the_start_leaves_the_path_usable(path):
    script = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)); solve()"
    assert "cannot be written" in python(script, path).stderr
    assert check_resumes(path) == 0


def test_a_second_writer_is_refused_in_this_process_and_in_another(path):
    with of.iterate(ROSENBROCK.fun, ROSENBROCK.x0, jac=ROSENBROCK.jac, journal=path) as run:
        next(run)
        with pytest.raises(of.JournalError, match="in use"):
            solve(path)
        assert "in use" in python("solve()", path).stderr
        nfev = run.finish().nfev
    assert check_resumes(path) == nfev


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, reading the file frees the lock")
def test_the_lock_survives_a_copy_made_by_the_run_itself(path):
    with of.iterate(ROSENBROCK.fun, ROSENBROCK.x0, jac=ROSENBROCK.jac, journal=path) as run:
        before = path.read_bytes()
        assert "in use" in python("solve()", path).stderr
        check_refused(path, "in use")
        assert path.read_bytes() == before
        nfev = run.finish().nfev
    assert check_resumes(path) == nfev


@posix
def test_the_lock_dies_with_its_process_though_a_forked_worker_lives(path):
    script = """
        def wait(state):
            if os.fork() == 0:
                print(flush=True)
            sys.stdin.read()
            os._exit(0)
        solve(callback=wait)
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command(script, path), **pipes) as child:
        child.stdout.readline()
        check_refused(path, "in use")
        child.kill()
        child.wait()
        assert check_resumes(path) >= 2


def test_a_dropped_run_frees_its_journal(path):
    next(of.iterate(ROSENBROCK.fun, ROSENBROCK.x0, jac=ROSENBROCK.jac, journal=path))
    gc.collect()
    assert check_resumes(path) >= 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x0": [-1.2, 1.5]}, r"x0\[1\] = 1.0, not 1.5"),
        ({"x0": [-1.2, 1, 0]}, "size is 2 variable.*not 3"),
        ({"bounds": [(-5, None), (None, None)]}, r"lower bounds\[0\] = -inf, not -5"),
        ({"bounds": [(None, None), (None, 9)], "x_scale": 4}, r"upper bounds\[1\] = inf, not 9"),
    ],
)
def test_another_problem_is_refused(journal, change, words):
    check_refused(journal, f"another problem.*{words}", **change)
    assert solve(journal, never).success


@pytest.mark.parametrize("content", [b"\n", b"x,y\n1,2\n", bytes(range(256)) * 64, bytes(8192)])
def test_a_file_that_is_not_sqlite_is_refused(path, content):
    path.write_bytes(content)
    check_refused(path, "not an optframe journal")


def test_a_foreign_database_is_refused(path):
    sql(path, "CREATE TABLE records (id)")
    check_refused(path, "not an optframe journal")


def test_a_foreign_database_keeps_its_write_ahead_log(path):
    script = """
        import sqlite3
        connection = sqlite3.connect(sys.argv[1])
        connection.executescript("PRAGMA journal_mode = WAL; CREATE TABLE notes (text)")
        os._exit(0)
    """
    python(script, path)
    assert Path(f"{path}-wal").stat().st_size
    check_refused(path, "not an optframe journal")


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("PRAGMA user_version = 2", "format version 2.*Upgrade"),
        ("DELETE FROM records WHERE id = 5", "damaged: record 5 is missing"),
        ("UPDATE records SET answer = zeroblob(8) WHERE id = 7", "record 7 fails its checksum"),
        ("UPDATE records SET request = NULL WHERE id = 7", "damaged"),
        ("UPDATE problem SET x0 = zeroblob(16)", "damaged.*checksum"),
        ("DROP TABLE records", "damaged"),
    ],
)
def test_an_altered_journal_is_refused_and_not_left_locked(journal, statement, words):
    sql(journal, statement)
    check_refused(journal, words)
    check_refused(journal, words)


@pytest.mark.parametrize("kept", [20, 100, 4096, 9000, -4096, -1])
def test_a_truncated_journal_is_refused(journal, kept):
    journal.write_bytes(journal.read_bytes()[:kept])
    check_refused(journal, "damaged|not an optframe journal")


def test_a_flipped_bit_is_refused_or_lies_in_unused_space(journal):
    sound, expected, refusals = journal.read_bytes(), solve(None), 0
    random = np.random.default_rng(0)
    for place in [*range(108), *random.integers(len(sound), size=200)]:
        flipped = bytearray(sound)
        flipped[place] ^= 1 << random.integers(8)
        journal.write_bytes(flipped)
        try:
            assert solve(journal, never).x.tobytes() == expected.x.tobytes()
        except of.JournalError:
            refusals += 1
        assert journal.read_bytes() == flipped
    assert refusals > 50


def test_bad_paths_are_named(tmp_path):
    with pytest.raises(of.JournalError, match=r"no folder .*missing"):
        solve(tmp_path / "missing" / "run.journal", never)
    with pytest.raises(of.JournalError, match="is a folder"):
        solve(tmp_path, never)
    with pytest.raises(TypeError, match="journal must be the path"):
        solve(True, never)
    assert not list(tmp_path.iterdir())


def test_an_empty_file_is_a_new_journal_and_every_name_is_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("empty").touch()
    for name in ("empty", ":memory:" if os.name == "posix" else "memory"):
        nfev = solve(name).nfev
        assert check_resumes(name) == nfev


def test_a_version_1_journal_opens_in_every_release(path):
    """The file holds a few steps on Rosenbrock's function by each of two methods. Never remake it.

    However this release's solver differs, it must read x0, and reach the best recorded point.
    """
    shutil.copy(VERSION_1, path)
    before = sql(path, "SELECT * FROM records")
    values = [struct.unpack("<d", row[4])[0] for row in before if row[2] == "value"]
    calls = []
    with pytest.warns(RuntimeWarning, match=f"best recorded point, where F = {min(values):.10g}"):
        result = solve(path, lambda x: calls.append(x) or ROSENBROCK.fun(x), method="dfp/cubic")
    assert result.x == pytest.approx([1, 1], abs=1e-4)
    assert not {x.astype("<f8").tobytes() for x in calls} & {row[3] for row in before}
    assert sql(path, "SELECT * FROM records")[: len(before)] == before


def test_the_format_is_as_documented(journal):
    assert sql(journal, "PRAGMA application_id") == [(0x4F505446,)]
    assert sql(journal, "PRAGMA user_version") == [(1,)]
    vectors = [struct.pack("<2d", *pair) for pair in [(-1.2, 1), [-np.inf] * 2, [np.inf] * 2]]
    assert sql(journal, "SELECT * FROM problem") == [(*vectors, zlib.crc32(b"".join(vectors)))]
    rows = sql(journal, "SELECT * FROM records")
    assert {row[2] for row in rows} == {"value", "gradient"}
    for number, step, kind, request, answer, eps, lookup, checksum in rows:
        truth = {"value": ROSENBROCK.fun, "gradient": ROSENBROCK.jac}[kind]
        assert answer == np.asarray(truth(np.frombuffer(request, "<f8")), "<f8").tobytes()
        assert (eps, lookup) == (2.0**-52, zlib.crc32(request))
        head = struct.pack("<qqdq", number, step, eps, lookup)
        assert checksum == zlib.crc32(head + kind.encode() + answer)


FAILING_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <linux/fcntl.h>

#define FAIL_LOCKS(name) int name(int file, int command, ...) { \\
    va_list rest; va_start(rest, command); void *argument = va_arg(rest, void *); va_end(rest); \\
    if ((command >= F_GETLK && command <= F_SETLKW) || \\
        (command >= F_OFD_GETLK && command <= F_OFD_SETLKW)) { \\
        errno = atoi(getenv("LOCK_ERROR")); \\
        return -1; \\
    } \\
    return ((int (*)(int, int, ...))dlsym(RTLD_NEXT, #name))(file, command, argument); \\
}
FAIL_LOCKS(fcntl)
FAIL_LOCKS(fcntl64)
"""


@pytest.fixture(scope="module")
def failing_locks(tmp_path_factory):
    """Gives the environment of a process whose every lock call fails, SQLite's included."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs Linux and a C compiler")
    library = tmp_path_factory.mktemp("locks") / "locks.so"
    build = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", library, "-ldl"]
    subprocess.run(build, input=FAILING_LOCKS, text=True, check=True)
    return lambda code: os.environ | {"LD_PRELOAD": str(library), "LOCK_ERROR": str(code)}


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS], ids=["NFS", "Lustre"])
def test_without_locks_a_journal_works_and_says_what_is_lost(path, failing_locks, code):
    script = killed_after(10)
    for _ in range(2):
        done = python(script, path, failing_locks(code))
        assert done.returncode == -signal.SIGKILL
        assert "has no locks, so a second run is not kept out" in done.stderr
    assert list(path.parent.iterdir()) == [path]
    assert check_resumes(path) == 20


def test_without_locks_a_run_stops_once_another_has_written(path, failing_locks):
    script = """
        with of.iterate(problem.fun, problem.x0, jac=problem.jac, journal=sys.argv[1]) as run:
            next(run)
            print(solve(max_iter=5).nfev)
            run.finish()
    """
    done = python(script, path, failing_locks(errno.ENOLCK))
    assert "in use" in done.stderr.splitlines()[-1]
    assert check_resumes(path) == int(done.stdout)


@pytest.mark.skipif(sys.platform != "linux", reason="the second lock is Linux's")
def test_no_lock_covers_a_byte_that_sqlite_uses(path):
    """On an SMB mount, it would make SQLite's own reads and writes fail."""
    script = """
        import fcntl
        with open(sys.argv[1], "r+b") as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 2**30)
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 0, 2**30 + 4096)
    """
    with of.iterate(ROSENBROCK.fun, ROSENBROCK.x0, jac=ROSENBROCK.jac, journal=path):
        assert python(script, path).stderr == ""


@posix
def test_a_windows_network_path_reaches_sqlite_as_it_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # Here the whole of it is the name of one file.
    share = PureWindowsPath(r"\\server\share\my fit?#%20.journal")
    sqlite3.connect(file_uri(share, "mode=rwc"), uri=True).close()
    assert os.listdir() == [str(share)]


def test_macos_is_asked_to_flush_the_drive(path):
    with sole_connection(path) as connection:
        assert connection.execute("PRAGMA fullfsync").fetchone() == (1,)


@posix
@pytest.mark.parametrize("parts", [["d" * 200] * 3 + ["run"], ["n" * 250], ["n" * 300]])
def test_a_long_path_is_called_long(tmp_path, parts):
    tmp_path.joinpath(*parts[:-1]).mkdir(parents=True, exist_ok=True)
    with pytest.raises(of.JournalError, match="path is too long"):
        solve(tmp_path.joinpath(*parts), never)


def test_a_row_over_sqlites_limit_is_not_called_damage(path, monkeypatch):
    def connect(*arguments, connect=sqlite3.connect, **keywords):
        connection = connect(*arguments, **keywords)
        connection.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 10_000)
        return connection

    monkeypatch.setattr(sqlite3, "connect", connect)
    with pytest.raises(of.JournalError, match="cannot hold so many variables"):
        solve(path, never, x0=np.zeros(1000))
    assert check_resumes(path) == 0


def test_an_error_of_unknown_cause_is_not_called_damage(journal, monkeypatch):
    monkeypatch.setattr(
        "optframe._journal.connection.file_uri", lambda path, query: f"file://server{path}"
    )
    with pytest.raises(of.JournalError, match=r"cannot be used \(invalid uri authority") as caught:
        solve(journal, never)
    assert "delete" not in str(caught.value)
