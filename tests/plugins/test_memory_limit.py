"""Dense methods keep within the memory of a container or a batch job."""

import numpy as np
import pytest

import optframe as of
from optframe._values import memory

HALF_A_GIGABYTE = "500000000\n"
NO_LIMIT_IN_VERSION_1 = "9223372036854771712\n"


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def lay_out(memberships, files):
        for name, text in {"memberships": memberships, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.setattr(memory, "_MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    return lay_out


def solve():
    """BFGS allows 288 MB for these 2,000 variables."""
    return of.minimize(lambda x: (x @ x, 2 * x), np.ones(2000), jac=True, method="bfgs", gtol=1e-3)


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        ("0::/\n", {"memory.max": HALF_A_GIGABYTE}),
        (
            "0::/job_7/step_0/task_0\n",
            {"job_7/memory.max": HALF_A_GIGABYTE, "job_7/step_0/task_0/memory.max": "max\n"},
        ),
        ("4:memory:/docker/1f\n0::/\n", {"memory/memory.limit_in_bytes": HALF_A_GIGABYTE}),
        (
            "5:cpu,cpuacct:/\n4:memory:/slurm/job_7\n",
            {
                "memory/memory.limit_in_bytes": NO_LIMIT_IN_VERSION_1,
                "memory/slurm/job_7/memory.limit_in_bytes": HALF_A_GIGABYTE,
            },
        ),
    ],
    ids=["container", "SLURM", "container, version 1", "SLURM, version 1"],
)
def test_a_cgroups_limit_counts(cgroups, memberships, files):
    cgroups(memberships, files)
    with pytest.raises(of.Unsuitable, match=r"need 0\.3 GB of memory.* may use 0\.5 GB"):
        solve()


def test_only_our_own_cgroups_count(cgroups):
    assert solve().success  # There are none.
    cgroups("0::/ours\n", {"ours/memory.max": "max\n", "theirs/memory.max": HALF_A_GIGABYTE})
    assert solve().success
