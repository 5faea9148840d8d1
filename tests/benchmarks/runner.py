"""Measure optframe beside SciPy and NLopt, and print each figure beside its target."""

import argparse
import os
import time
from pathlib import Path

from optframe._compare.drawing import offscreen_figure
from optframe._values.spelling import unknown_name
from tests.benchmarks import page, sections

SECTIONS = sections.find()


def main(argv=None):
    options = parse(argv)
    machine = page.machine()
    print(machine, flush=True)
    missed = []
    for name in options.sections:
        module = sections.load(name)
        print(f"\n== {name}: {module.__doc__.splitlines()[0]}", flush=True)
        began = time.perf_counter()
        findings = module.run(options)
        if options.details and findings.details:
            print(f"\n{findings.details}")
        print(f"\n{findings.text()}\n\n({time.perf_counter() - began:.0f} s)", flush=True)
        missed += [f"{name}: {goal.measure}" for goal in findings.goals if not goal.met]
        if findings.profile and options.plots:
            _save_profile(findings.profile, options.plots / f"profile-{name}.png")
        if options.write:
            page.write({name: findings.markdown(), "machine": machine})
    partial = " in this partial run" if options.quick or options.problems else ""
    print(f"\nTargets missed{partial}: {len(missed)}", *missed, sep="\n  ")


def parse(argv):
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", help=f"any of {', '.join(SECTIONS)} (default: all)")
    add(
        "--write", action="store_true", help="rewrite the figures of the benchmarks page and README"
    )
    add("--quick", action="store_true", help="a few small cases, to see that it runs")
    add("--problems", nargs="+", metavar="NAME", help="only these problems or workloads")
    add("--perturb", type=int, metavar="SEED", help="move the CUTEst starts by 1%%")
    add("--details", action="store_true", help="print a row for each problem too")
    add("--plots", type=Path, metavar="FOLDER", help="save the performance profiles here")
    add("--jobs", type=int, default=os.cpu_count() or 1, help="processes that share the problems")
    options = parser.parse_args(argv)
    try:
        _settle(options)
    except ValueError as error:
        parser.error(str(error))
    return options


def _settle(options):
    """Fill in the defaults, and refuse what would fail or mislead only after a long run."""
    for name in options.sections:
        if name not in SECTIONS:
            raise ValueError(unknown_name("section", name, SECTIONS))
    if options.jobs < 1 or (options.perturb or 0) < 0:
        raise ValueError("--jobs must be at least 1, and --perturb at least 0")
    altered = options.problems or options.perturb is not None
    if altered:
        options.sections = _sections_for(options)
    options.sections = options.sections or SECTIONS
    if options.write:
        if altered or options.quick:
            raise ValueError("--write takes only full runs: no --quick, --problems or --perturb")
        if options.plots:
            raise ValueError("--write saves the plots in docs/images: leave --plots out")
        page.rewritten(page.read(), dict.fromkeys([*options.sections, "machine"], ""))
        options.plots = page.PAGE.parent / "images"


def _sections_for(options):
    """The sections to run, each of which must be able to obey --problems and --perturb."""
    offered = {name: sections.problems(name) for name in SECTIONS}
    able = [name for name in SECTIONS if offered[name]]
    if options.perturb is not None:
        able = [name for name in able if sections.on_cutest(name)]
    if set(options.sections) - set(able):
        flags = "--problems" if options.perturb is None else "--perturb"
        raise ValueError(f"{flags} can apply only to {', '.join(able)}")
    if not options.problems:
        return options.sections or able
    known = {problem for name in able for problem in offered[name]}
    for problem in options.problems:
        if problem not in known:
            kind = "workload or problem of the tuning list"
            raise ValueError(unknown_name(kind, problem, sorted(known)))
    usable = [name for name in able if set(offered[name]) & set(options.problems)]
    if empty := set(options.sections) - set(usable):
        raise ValueError(f"None of these problems belongs to {', '.join(sorted(empty))}")
    return options.sections or usable


def _save_profile(comparison, path):
    figure = offscreen_figure()
    comparison.plot(figure.add_subplot())
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
