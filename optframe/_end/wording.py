"""Puts what was found into a status, a message and the report. It decides nothing."""

import math
from typing import Any

import numpy as np

from optframe._calls.sample import Sample
from optframe._constraints.iterate import Iterate
from optframe._constraints.problem import Problem
from optframe._derivatives.objective import Objective
from optframe._end import messages
from optframe._examine.answers import Fault, Measured, Minimum
from optframe._model.ledger import Ledger
from optframe._values.diagnosis import Cause
from optframe._values.status import Ending, Halt, Status, out_of_evaluations, out_of_time

STOPPED = Ending(Status.STOPPED, "The callback asked to stop.")


def describe(problem: Problem[Any], at: Sample, found: Minimum | Fault, ledger: Ledger) -> Ending:
    """The ending for a verdict on a point. The ``ledger`` gets the conditions that it bears on."""
    if (diagnosis := found.measured.diagnosis) is not None and diagnosis.fault is None:
        ledger.smooth.note(diagnosis.safety)
    if isinstance(found, Minimum):
        ending = _of_minimum(problem, at, found, ledger)
    else:
        ending = _of_fault(found, ledger)
    if isinstance(found, Minimum) or found.cause is Cause.NO_DESCENT:
        ending = _with_remarks(problem, at, ending, found.measured, ledger)
    if ending.status is not Status.BAD_GRADIENT:
        _record_feasibility(problem, at, ending, ledger)
    return ending


def criterion_met(problem: Problem[Any], at: Sample, met: Ending, ledger: Ledger) -> Ending:
    """The ending for a success by one of the user's own criteria."""
    _record_feasibility(problem, at, met, ledger)
    if met.status is Status.CONVERGED and problem.constraints is not None:
        met = Ending(met.status, f"{met.message} {messages.LAGRANGIAN}")
    elif met.status is not Status.CONVERGED and problem.constraints is None:
        return met
    return _with_remarks(problem, at, met, Measured.of(problem.objective, at), ledger)


def halted(halt: Halt, objective: Objective, ledger: Ledger) -> Ending:
    """The ending for a run that was stopped inside an evaluation."""
    if halt.status is Status.MAX_EVALS:
        return out_of_evaluations(objective.max_evals)
    if halt.status is Status.MAX_TIME:
        return out_of_time()
    ledger.violation(ledger.bounded_below, 0.0, messages.unbounded(objective))
    return Ending(Status.UNBOUNDED, messages.unbounded(objective))


def _of_minimum(problem: Problem[Any], at: Sample, found: Minimum, ledger: Ledger) -> Ending:
    if found.by_trend:
        return Ending(Status.PRECISION_LIMIT, messages.FLOOR)
    objective, model, decrease = problem.objective, found.evidence.model, found.decrease
    ledger.local_minimum.note(max(found.limit / decrease, 1.0) if decrease > 0 else math.inf)
    ledger.local_minimum.detail = messages.tested(model)
    if found.runaway is not None:
        message = messages.runaway(objective, at, found.runaway)
        ledger.violation(ledger.bounded_below, 0.0, message)
    elif found.converged:
        message = messages.minimum(model, decrease, constrained=problem.constraints is not None)
    else:
        message = messages.precision_limit(found.reached.at, inexact=found.inexact)
    if found.flat:
        message = f"{message} {messages.flat(objective, at, model, found.flat)}"
    return Ending(Status.CONVERGED if found.converged else Status.PRECISION_LIMIT, message)


def _of_fault(found: Fault, ledger: Ledger) -> Ending:
    cause, message = found.cause, messages.fault(found.diagnosis, found.decrease)
    wrong = cause in (Cause.WRONG_GRADIENT, Cause.WRONG_JACOBIAN)
    if not_smooth := wrong or cause in (Cause.KINK, Cause.KINKED_CONSTRAINT, Cause.UNDEFINED):
        ledger.violation(ledger.smooth, found.diagnosis.safety, message)
    if cause is Cause.FUNNEL:
        ledger.violation(ledger.bounded_below, 0.0, message)
    if cause is Cause.NO_DESCENT or (not_smooth and found.stuck):
        ledger.violation(ledger.descent, 0.0, messages.NO_STEP)
    if cause is Cause.INFEASIBLE:
        return Ending(Status.INFEASIBLE, message)
    return Ending(Status.BAD_GRADIENT if wrong else Status.STALLED, message)


def _with_remarks(
    problem: Problem[Any], at: Sample, ending: Ending, measured: Measured, ledger: Ledger
) -> Ending:
    """Name the active constraints and bounds, and any noise that was not to be expected."""
    sentences, floor = [ending.message], measured.floor
    if problem.constraints is not None:
        sentences.append(messages.active(problem.constraints, at, success=ending.status.success))
    sentences.append(messages.bounds(problem.objective, at))
    if floor.noise > measured.expected_noise:
        sentences.append((messages.roughness if floor.rough else messages.noise)(floor.noise))
        ledger.violation(ledger.smooth, measured.expected_noise / floor.noise, sentences[-1])
    return Ending(ending.status, " ".join(filter(None, sentences)))


def _record_feasibility(problem: Problem[Any], at: Sample, ending: Ending, ledger: Ledger) -> None:
    if isinstance(at, Iterate):
        safety = float(np.nanmin(at.model.tolerances / at.violations, initial=math.inf))
        if ending.status.success or problem.best is not None:
            ledger.feasible.note(max(safety, 1.0))
        else:
            ledger.violation(ledger.feasible, safety, ending.message)
