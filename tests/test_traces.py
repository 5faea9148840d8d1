"""The hashes and the comparison of tests/benchmarks/traces.py."""

import attrs
import pytest

import optframe as of
from tests.benchmarks import traces
from tests.benchmarks.ablation_corpus import Outcome, Run
from tests.functions import START, rosen


def traced(probe=None, **options):
    def solve(case, seed, watch):
        fun = watch(rosen)
        result = of.minimize(fun, START, **options)
        if probe is not None:
            fun(result.x + probe)
        return result, Outcome(result.success, result.fun, 1e-4, result.nfev)

    return traces.trace(Run("rosen", 0, int, solve))


def test_a_trace_changes_with_any_point_and_with_the_report():
    assert traced() == traced()
    assert traced(probe=0).digest != traced(probe=1e-15).digest
    assert traced().digest != traced(checks="off").digest


def test_a_comparison_counts_changed_worse_and_better_runs():
    good, short = traced(), traced(max_iter=3)
    table, worse = traces.compare({"a 0": good, "a 1": good}, {"a 0": good, "a 1": short})
    assert table.rows[-1][:5] == ["all", 2, 1, 1, 0]
    assert worse == [f"a 1 ends worse. {short.message}"]


def test_the_command_fails_only_if_a_trace_differs(tmp_path):
    path, few = tmp_path / "traces.json", ["--quick", "--jobs", "1", "--kinds", "planted"]
    traces.main([*few, "--save", str(path)])
    with pytest.raises(SystemExit, match="False"):
        traces.main([*few, "--against", str(path)])
    saved = traces.load(path)
    traces.save(saved | {"planted 1": attrs.evolve(saved["planted 1"], digest="")}, path)
    with pytest.raises(SystemExit, match="True"):
        traces.main([*few, "--against", str(path)])
