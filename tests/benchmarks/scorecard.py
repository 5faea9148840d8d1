"""Graded runs on seeded cases, and their tables. Shared by ``curves`` and ``disguises``."""

import contextlib
import warnings
from collections import Counter

import attrs
import numpy as np

from tests.benchmarks.findings import Table, geometric_mean

_PLURALS = {
    "failure": "failures",
    "false success": "false successes",
    "false failure": "false failures",
}


@attrs.frozen
class Graded:
    """One solver's run on one case."""

    grade: str
    calls: int
    message: str = ""


@attrs.frozen
class Trial:
    """Our run and SciPy's on one case."""

    seed: int
    tags: tuple[str, ...]
    ours: Graded
    theirs: Graded


@contextlib.contextmanager
def silence():
    """The cases overflow on purpose, and SciPy warns of what it cannot do."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


@attrs.frozen
class Scorecard:
    """``grades`` lists every grade, the best first."""

    grades: tuple[str, ...]
    trials: list[Trial]

    def count(self, *grades):
        """How many of our runs got one of these grades."""
        return sum(trial.ours.grade in grades for trial in self.trials)

    def calls_ratio(self, *grades):
        """Our calls over SciPy's, where we got one of these grades and SciPy got the best."""
        return geometric_mean(
            trial.ours.calls / trial.theirs.calls
            for trial in self.trials
            if trial.ours.grade in grades and trial.theirs.grade == self.grades[0]
        )

    def table(self, calls=None):
        """The count of each grade, and the ratio of ``calls`` if that is given."""
        header = [f"{len(self.trials):,} runs", *(_PLURALS.get(g, g) for g in self.grades)]
        ours = ["optframe", *self._counts(trial.ours for trial in self.trials)]
        theirs = ["SciPy", *self._counts(trial.theirs for trial in self.trials)]
        if calls is None:
            return Table(header, [ours, theirs])
        return Table([*header, "calls against SciPy"], [[*ours, calls], [*theirs, 1]])

    def details(self):
        """Our grades for each tag, and then each run of ours that missed the best grade."""
        tags = sorted({tag for trial in self.trials for tag in trial.tags})
        rows = [[tag, *self._counts(t.ours for t in self.trials if tag in t.tags)] for tag in tags]
        missed = [
            f"seed {trial.seed} ({', '.join(trial.tags)}): {grade}. {trial.ours.message}"
            for grade in self.grades[1:]
            for trial in self.trials
            if trial.ours.grade == grade
        ]
        return "\n".join([Table(["tag", *self.grades], rows).text(), "", *missed])

    def _counts(self, runs):
        counts = Counter(run.grade for run in runs)
        return [counts[grade] for grade in self.grades]
