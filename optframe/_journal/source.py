"""The source of evaluations that answers from the journal, and records what it cannot."""

import contextlib
import math
import weakref
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from optframe._calls.residual_function import ResidualFunction
from optframe._derivatives.objective import Objective
from optframe._journal.file import journal_file
from optframe._journal.layout import Identity, Kind, pack, unpack
from optframe._journal.ownership import own_store
from optframe._journal.replay import Replay
from optframe._journal.store import Store
from optframe._model.ledger import Ledger
from optframe._solver.run import Run
from optframe._values.arrays import Array
from optframe._values.status import Rewind, Status
from optframe._values.warning import warn_user

_DERIVATIVES = {
    "gradient": ["gradient"],
    "Jacobian": ["jacobian"],
    "Hessian": ["hessian", "product"],
}


class JournalSource:
    """A ``Source`` that asks the user's function only for what the journal lacks."""

    def __init__(self, store: Store, objective: Objective, ledger: Ledger) -> None:
        self.eps = objective.source.eps
        self._run: Callable[[], Run | None] = lambda: None
        self._store = store
        self._replay = Replay(store)
        self._live = objective.source
        self._ledger = ledger
        self._kind: Kind = "pair" if objective.paired else "value"
        self._replayed: Counter[Kind] = Counter()
        # Such a source makes F of other answers, each of which it passes through ``recorded``.
        self._records_itself: bool = getattr(self._live, "records_itself", False)
        self._objective = weakref.proxy(objective)
        # Complex residuals are recorded as real ones, and a replay may never call the function.
        self._complex = any(entry.kind == "complex" for entry in store.matching(b""))
        self._function = self._live if isinstance(self._live, ResidualFunction) else None
        if self._function is not None:
            self._function.complex = self._complex

    @property
    def remark(self) -> str:
        """The end of a result's message: how much of the run came from the journal."""
        if not self._replayed:
            return ""
        values = sum(self._replayed[kind] for kind in ("value", "pair", "imaginary", "residuals"))
        separate = "".join(
            f" and {count} of its {name}"
            for name, kinds in _DERIVATIVES.items()
            if (count := sum(self._replayed[kind] for kind in kinds))
        )
        return (
            f" {values} evaluation(s) of F{separate} were replayed from the journal "
            f"{self._store.path.name}, and hold only if the function is unchanged."
        )

    def follow(self, run: Run) -> None:
        """Name the run that this serves. The link is weak, so a dropped run frees its journal."""
        self._run = weakref.ref(run)

    def evaluate(self, x: Array) -> tuple[float, Array | None]:
        """F, with the gradient if the same call gives it."""
        if self._records_itself:
            return self._live.evaluate(x)
        request = pack(x)
        if (answer := self._recall(self._kind, request)) is not None:
            return float(answer[0]), answer[1:].copy() if answer.size > 1 else None
        fun, jac = self._live.evaluate(x)
        self._record(self._kind, request, fun if jac is None else np.append(fun, jac))
        return fun, jac

    def gradient(self, x: Array) -> Array:
        """The gradient, from the user's separate function."""
        if self._records_itself:
            return self._live.gradient(x)
        request = pack(x)
        if (jac := self._recall("gradient", request)) is None:
            jac = self._live.gradient(x)
            self._record("gradient", request, jac)
        return jac

    def recorded(self, kind: Kind, request: Array, compute: Callable[[], Array]) -> Array:
        """Any other answer of the user's code. One that is replayed comes back flat."""
        packed = pack(request)
        if (answer := self._recall(kind, packed)) is None:
            answer = compute()
            self._record(kind, packed, answer)
        return answer

    def values(self, points: Sequence[Array], executor: Executor) -> Iterator[float]:
        """F at each point, in order, computed on ``executor``."""
        return self._batch(
            "value",
            len(points),
            lambda index: pack(points[index]),
            lambda missing: self._live.values([points[index] for index in missing], executor),
        )

    def imaginary_parts(
        self, x: Array, steps: Sequence[tuple[int, float]], executor: Executor | None
    ) -> Iterator[float]:
        """Im F(x + i h e_k) for each (k, h) of ``steps``, in order."""
        return self._batch(
            "imaginary",
            len(steps),
            lambda index: pack(x) + pack(steps[index]),
            lambda missing: self._live.imaginary_parts(x, [steps[k] for k in missing], executor),
        )

    def _batch(
        self,
        kind: Kind,
        count: int,
        request: Callable[[int], bytes],
        compute: Callable[[list[int]], Iterator[float]],
    ) -> Iterator[float]:
        """Answer a batch, of which a crash may have left any part recorded."""
        answers = [self._recall(kind, request(index)) for index in range(count)]
        computed = compute([index for index, answer in enumerate(answers) if answer is None])
        for index, answer in enumerate(answers):
            value = next(computed) if answer is None else float(answer[0])
            if answer is None:
                self._record(kind, request(index), value)
            yield value

    def _recall(self, kind: Kind, request: bytes) -> Array | None:
        """The recorded answer, or None if it is to be computed. A departure raises ``Rewind``."""
        entry = self._replay.take(request, (kind, "departure"))
        if entry is not None and entry.kind != "departure":
            self.eps = max(self.eps, entry.eps)
            self._replayed[kind] += 1
            return unpack(entry.answer)
        if entry is not None and self._replay.usable(entry.answer):
            raise Rewind(unpack(entry.answer))  # As an earlier run did here, whose records follow.
        if entry is not None or self._replay.behind(self._ledger.iteration):
            self._depart(request)
        return None

    def _depart(self, request: bytes) -> None:
        run = self._run()
        if run is not None and run.result.status is not Status.UNFINISHED:
            return  # A smaller budget has ended it, and it only wants its answer's gradient.
        if (best := self._replay.best(self._objective.value_of)) is None:
            return self._replay.abandon()
        fun, x = best
        warn_user(
            f"The replay departs from the journal {self._store.path} at step "
            f"{self._ledger.iteration}: the method, a setting, a library's version or the BLAS "
            f"has changed. The run goes on from the best recorded point, where F = {fun:.10g}."
        )
        self._record("departure", request, x)
        self._replay.abandon()
        raise Rewind(x)

    def _record(self, kind: Kind, request: bytes, answer: ArrayLike) -> None:
        self.eps = max(self.eps, self._live.eps)
        if self._function is not None and self._function.complex and not self._complex:
            self._store.append(self._ledger.iteration, "complex", b"", b"", self.eps)
            self._complex = True
        self._store.append(self._ledger.iteration, kind, request, pack(answer), self.eps)


@contextlib.contextmanager
def journalled(
    path: object, objective: Objective, start: Array, ledger: Ledger
) -> Iterator[JournalSource]:
    """Put the journal at ``path`` between ``objective`` and the user's function."""
    file = journal_file(path)
    box, endless = objective.box, np.full(start.size, math.inf)
    lower, upper = (-endless, endless) if box is None else (box.lower, box.upper)
    identity = Identity(*(pack(objective.to_user(v)) for v in (start.ravel(), lower, upper)))
    with own_store(file, identity) as store:
        replaying = store.count() > 0
        source = objective.source = JournalSource(store, objective, ledger)
        objective.recorder = source.recorded
        try:
            yield source
        except ValueError as error:
            # A recorded NaN at x0 would otherwise outlive the mending of F without a word.
            if replaying:
                error.add_note(f"If the function has changed, delete the journal {store.path}.")
            raise
