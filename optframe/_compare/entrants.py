"""Our solvers and outside ones, behind one calling convention."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias, cast

import attrs

from optframe._entry.minimize import iterate
from optframe._entry.options import IterateOptions
from optframe._entry.signatures import PairFunction, ValueFunction
from optframe._solver.own_steps import OwnSteps, named_like
from optframe._solver.run import Run
from optframe._step.solver import Solver, default_method, get_method, with_stand_in
from optframe._values.arrays import Array
from optframe._values.constraint import Constraints
from optframe._values.direction import DirectionGenerator, Restart
from optframe._values.point import Point
from optframe._values.problem import Bounds

OutsideSolver: TypeAlias = Callable[..., object]
"""Called as ``solve(fun, x0, jac=bool, bounds=pairs or None)``, like SciPy's ``minimize``.

It gets ``constraints`` only from a problem that has some.
"""

Entrant: TypeAlias = Solver | str | OutsideSolver


class _Overheard:
    """Stands in for a direction or its memory, to hear when it refuses to propose."""

    def __init__(self, plugin: object, counts: OwnSteps) -> None:
        self.__plugin, self.__counts = plugin, counts

    def __getattr__(self, name: str) -> object:
        member = getattr(self.__plugin, name)
        if name not in ("select", "start", "propose") or not callable(member):
            return member

        def call(point: Point) -> object:
            answer = member(point)
            if name == "propose":
                self.__counts.answered(refused=isinstance(answer, Restart))
            elif hasattr(answer, "start" if name == "select" else "propose"):
                return _overheard(answer, self.__counts)
            return answer

        return call


def _overheard(plugin: object, counts: OwnSteps) -> DirectionGenerator:
    return cast(DirectionGenerator, named_like(plugin, _Overheard)(plugin, counts))


@attrs.frozen
class Ours:
    """A ``Solver`` as an entrant. With ``counts``, it counts its steps and the core's repairs.

    If it is the ``default``, it gives way to the default for constraints, as in ``minimize``.
    """

    solver: Solver
    counts: OwnSteps | None = None
    default: bool = False

    def __call__(
        self,
        fun: Callable[..., object],
        x0: Array,
        *,
        jac: bool,
        bounds: Bounds | None,
        constraints: Constraints = None,
    ) -> object:
        """Run as far as the comparison allows."""
        solver = self.solver
        if self.default and constraints:
            solver = default_method(squares=False, constrained=True)
        # The comparison ends the run itself; this only lifts the default limit on iterations.
        options: IterateOptions = {
            "bounds": bounds,
            "constraints": constraints,
            "method": solver,
            "gtol": 0,
            "max_evals": 10**15,
        }
        if self.counts is None:
            return _start(fun, x0, jac, options).finish()
        direction = _overheard(solver.direction, self.counts)
        options["method"] = with_stand_in(solver, direction)
        in_mid_step = False

        def evaluate(x: Array) -> object:
            nonlocal in_mid_step
            returned, in_mid_step = fun(x), True
            return returned

        run = _start(evaluate, x0, jac, options)
        try:
            for state in run:
                self.counts.stepped(state)
                in_mid_step = False
        except BaseException as error:
            # The target is often reached inside a search, and that step must not go uncounted.
            if in_mid_step and (result := getattr(error, "optframe_result", None)):
                self.counts.cut_short(result.report)
            raise
        return run.result


def _start(fun: Callable[..., object], x0: Array, jac: bool, options: IterateOptions) -> Run:
    if jac:
        return iterate(cast(PairFunction, fun), x0, jac=True, **options)
    return iterate(cast(ValueFunction, fun), x0, **options)


def label_entrants(solvers: Iterable[Entrant] | Mapping[str, Entrant]) -> dict[str, OutsideSolver]:
    """Each solver under its label, ready to be called."""
    if isinstance(solvers, str) or not isinstance(solvers, Iterable):
        raise TypeError(f"solvers must be a list, such as ['bfgs', 'cg'], not {solvers!r}")
    if isinstance(solvers, Mapping):
        pairs = [(str(label), _callable(solver)) for label, solver in solvers.items()]
    else:
        pairs = [(_label(solve), solve) for solve in map(_callable, solvers)]
    require_distinct("solver", [label for label, _ in pairs], "Label them with a dict.")
    return dict(pairs)


def require_distinct(kind: str, labels: list[str], cure: str) -> None:
    """Raise unless there are labels, and all differ."""
    if not labels:
        raise ValueError(f"A comparison needs at least one {kind}")
    for label in labels:
        if labels.count(label) > 1:
            raise ValueError(f"Two {kind}s are called {label!r}. {cure}")


def _callable(solver: Entrant) -> OutsideSolver:
    if isinstance(solver, Solver | str):
        return Ours(get_method(solver), default=solver == "auto")
    if isinstance(solver, DirectionGenerator) or not callable(solver):
        raise TypeError(
            "Each solver must be a method's name, a 'direction/step' pair, a "
            f"Solver(direction, step) or a function, not {solver!r}"
        )
    return solver


def _label(solve: OutsideSolver) -> str:
    if isinstance(solve, Ours):
        return solve.solver.label
    if isinstance(solve, functools.partial):
        return _label(solve.func)
    return str(getattr(solve, "__name__", type(solve).__name__))
