"""Which record answers a request, and when a request without one is a departure."""

import bisect
import math
from collections.abc import Callable

import numpy as np

from optframe._journal.layout import Entry, Kind, unpack
from optframe._journal.store import Store
from optframe._values.arrays import Array

_VALUES = ("value", "pair", "residuals")
_SLOPES = ("gradient", "jacobian")


class Replay:
    """Hands out each of the earlier runs' records once, oldest first among those of a request.

    They are found by request, not in sequence, because a run's last evaluations depend on how it
    ended: one with a larger budget skips them, or needs them later. A noisy F that was evaluated
    twice at one point still gives its two values in order.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        # Ranges of ids, which stay few because a replay is nearly in sequence.
        self._unused = [range(1, count + 1)] if (count := store.count()) else []
        self._last_departure: int | None = None
        self._last_step = 0
        for entry in store.entries():
            if entry.kind == "departure":
                self._last_departure, self._last_step = entry.id, entry.step
            self._last_step = max(self._last_step, entry.step)

    def take(self, request: bytes, kinds: tuple[Kind, ...]) -> Entry | None:
        """The next record of this request, if there is one."""
        if not self._unused:
            return None
        for entry in self._store.matching(request, self._unused[0].start):
            if entry.kind in kinds and self._use(entry.id):
                if entry.id == self._last_departure:
                    self._last_departure = None
                return entry
        return None

    def behind(self, step: int) -> bool:
        """Whether the latest recorded run got further than ``step``, or went another way."""
        return step < self._last_step or self._last_departure is not None

    def abandon(self) -> None:
        """Expect nothing more of the record. It still answers whatever it can."""
        self._last_departure, self._last_step = None, 0

    def best(self, of_residuals: Callable[[Array], float]) -> tuple[float, Array] | None:
        """The lowest recorded F, with its point, among those that a run can start from."""
        # Where gradients have been undefined, a point without a recorded one is a gamble.
        wary = any(e.kind in _SLOPES and not _finite(e) for e in self._store.entries())
        lowest, request = math.inf, None
        for entry in self._store.entries():
            if entry.kind in _VALUES:
                answer = unpack(entry.answer)
                fun = of_residuals(answer) if entry.kind == "residuals" else float(answer[0])
                if fun < lowest and self.usable(entry.request, with_gradient=wary):
                    lowest, request = fun, entry.request
        return None if request is None else (lowest, unpack(request))

    def usable(self, x: bytes, *, with_gradient: bool = False) -> bool:
        """Whether every value and gradient recorded at ``x`` is finite."""
        entries = [entry for entry in self._store.matching(x) if entry.kind in _VALUES + _SLOPES]
        if with_gradient and not any(entry.kind in (*_SLOPES, "pair") for entry in entries):
            return False
        return all(map(_finite, entries))

    def _use(self, number: int) -> bool:
        """Mark a record as used. False if it was already."""
        place = bisect.bisect_right(self._unused, number, key=lambda ids: ids.start) - 1
        ids = self._unused[place]
        if number not in ids:
            return False
        halves = range(ids.start, number), range(number + 1, ids.stop)
        self._unused[place : place + 1] = filter(None, halves)
        return True


def _finite(entry: Entry) -> bool:
    return bool(np.isfinite(unpack(entry.answer)).all())
