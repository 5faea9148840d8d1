"""Whether a point is a local minimum. docs/statuses.md states this rule in the same order."""

import math
from typing import Any

import attrs
import numpy as np

from optframe._calls.sample import Sample
from optframe._constraints.problem import Problem
from optframe._examine import newton
from optframe._examine.answers import Fault, Lower, Measured, Minimum, Way
from optframe._examine.evidence import Evidence, is_constant, measure
from optframe._examine.newton import Reached
from optframe._examine.profile import Profiles
from optframe._examine.remaining import remaining
from optframe._examine.second_try import beyond_the_steps
from optframe._examine.shortcuts import at_origin, deeper_dip, down_trend, noise_limited
from optframe._examine.site import Known, Site
from optframe._examine.survey import Survey, second_try, survey, survey_ahead, usable
from optframe._examine.tolerance import Tolerance
from optframe._values.diagnosis import Cause, Diagnosis
from optframe._values.status import Halt, Status

_NO_MULTIPLIERS = Diagnosis(Cause.NO_MULTIPLIERS)


def examine(
    problem: Problem[Any], x: Sample, known: Known, tolerance: Tolerance
) -> Lower | Minimum | Fault:
    """A lower point, a minimum, or the fault that hides both.

    It calls the problem's functions, and may make their differences more accurate. The floor and
    the lengths that it measures are in the answer.
    """
    # 1. The constraints must hold. From here on, F is taken on the surface of the active ones.
    wrong = problem.wrong_derivative(x, gradient_too=known.suspect or known.disagrees)
    if wrong or not problem.feasible(x):
        return Fault.of(problem.objective, x, wrong or Diagnosis(Cause.VIOLATED))
    site = Site.at(problem, x, known, tolerance)
    if site.here.gradient_norm == math.inf:
        return _fault(site, _NO_MULTIPLIERS)
    if (origin := at_origin(site)) is not None:
        return _lower(site, Way.ORIGIN, origin, decrease=0.0)
    return _examine(site, suspect=known.suspect)


def look_ahead(problem: Problem[Any], x: Sample, known: Known) -> Lower | None:
    """A point far below a feasible one, for a run that may be creeping. It gives no verdict."""
    site = Site.at(problem, x, known, Tolerance())
    if site.here.gradient_norm == math.inf or (lower := beyond_the_steps(site)) is None:
        return None
    if not np.isfinite(site.objective.gradient(lower)).all():
        return None
    return found if isinstance(found := _lower(site, Way.AHEAD, lower), Lower) else None


def _examine(site: Site, *, suspect: bool) -> Lower | Minimum | Fault:
    # 2. Measure the curvature. If F is suspect, first measure its floor and test its gradient.
    if isinstance(evidence := measure(site, suspect=suspect), Diagnosis):
        return _fault(site, evidence)
    (model, diagnosis), objective = evidence, site.objective

    # 3. Try what the model promises.
    reached = start = newton.promise(site, evidence)
    if diagnosis is None and not start.met and start.length > site.tolerance.longest_step:
        return _fault(site, Diagnosis(Cause.TOO_FAR), decrease=start.decrease)
    settled = True
    if (around := survey_ahead(Profiles(site, model, start))) is None:
        reached = newton.follow(site, evidence, start)
        if not newton.settled(site, model, reached):
            if newton.made_progress(site, start, reached):
                left = math.nan if model.weak else reached.decrease
                return _lower(site, Way.NEWTON, reached.at, reached.change, left)
            reached, settled = start, start.met

        # 4. Follow, by F's values, each direction that the model cannot vouch for.
        around = survey(Profiles(site, model, reached))
    if (lower := around.lower or second_try(Profiles(site, model, reached), around)) is not None:
        if (lowest := usable(site, lower)) is None:
            return _fault(site, Diagnosis(Cause.UNDEFINED, safety=0.0), stuck=True)
        return _lower(site, Way.SURVEY, lowest)

    # 5. If F has not fallen as it should have, look for the cause.
    if around.blocked or not settled:
        if diagnosis is None:
            return _examine(site, suspect=True)
        if diagnosis.fault:
            return _fault(site, diagnosis)

    # 6. Where noise hides F's slopes, follow the trend of many values instead.
    if noise_limited(site, model, reached):
        bottom, change, arrived = down_trend(site)
        if not arrived:
            return _lower(site, Way.TREND, bottom, change)
        hidden = objective.floor.resolution(bottom.fun)
        reached = start._replace(at=bottom, change=change, decrease=hidden)
        return _minimum(site, evidence, reached, Survey(), by_trend=True)
    if (dip := deeper_dip(site)) is not None:
        return _lower(site, Way.TREND, dip)

    if is_constant(site, model, len(around.flat)):
        return _fault(site, Diagnosis(Cause.CONSTANT))
    return _minimum(site, evidence, reached, around)


def _minimum(
    site: Site, evidence: Evidence, reached: Reached, around: Survey, *, by_trend: bool = False
) -> Lower | Minimum | Fault:
    """7. The verdict. Nothing else makes a ``Minimum``."""
    diagnosis, surface = evidence.diagnosis, site.surface

    # No probe may be really lower. One that is slightly lower is the answer, or adds to the rest.
    probe = None if by_trend else site.objective.lowest(reached.at)
    if probe is not None and probe is not site.here:
        profiles = Profiles(site, evidence.model, reached)
        endless = around.runaway is not None or abs(probe.fun) <= reached.thresholds.zero
        if not endless and profiles.is_lower(probe):
            return _lower(site, Way.NEWTON, probe)
        reached = profiles.allowing_for(probe, endless=endless)

    # The decrease that is left must be small. On the plateau of a runaway the curvature means
    # nothing, and the answer is flagged instead.
    left = remaining(site, evidence, reached)
    if around.blocked or not (left.small or around.runaway is not None):
        diagnosis = attrs.evolve(diagnosis or Diagnosis(), fault=Cause.NO_DESCENT)
        return _fault(site, diagnosis, decrease=reached.decrease)

    # The answer must be feasible. If the steps cannot be kept, x answers for what they gained.
    if not site.tolerance.may_move or (at := surface.lift(reached.at)) is None:
        if -reached.change > left.no_gain:
            return _lower(site, Way.NEWTON, reached.at, reached.change, reached.decrease)
        at, left = surface.origin, left._replace(decrease=left.decrease - reached.change)
        reached = reached._replace(at=site.here, change=0.0)

    # Its multipliers must hold, no earlier point may be lower, and rounding must not hide F.
    if objection := surface.objection(at):
        return Fault.of(site.objective, surface.origin, objection)
    margin = site.objective.floor.resolution(at.fun) + (at.fun - probe.fun if probe else 0.0)
    if lower := site.problem.lowest(at, margin if site.tolerance.may_move else left.no_gain):
        change, measured = lower.fun - surface.origin.fun, Measured.of(site.objective, lower)
        return Lower(at=lower, change=change, way=Way.EARLIER, decrease=math.nan, measured=measured)
    _require_bounded(site)
    return Minimum(
        at=at,
        change=reached.change,
        decrease=left.decrease,
        limit=reached.thresholds.limit,
        converged=left.converged and not by_trend,
        inexact=left.inexact,
        by_trend=by_trend,
        flat=tuple(map(surface.tangent, around.flat)),
        runaway=None if around.runaway is None else surface.tangent(around.runaway),
        measured=Measured.of(site.objective, at, diagnosis),
        site=site,
        evidence=evidence,
        reached=reached,
    )


def _require_bounded(site: Site) -> None:
    lowest = site.problem.best or site.surface.origin
    if site.known.horizon.lost_in_rounding(lowest, site.objective.floor):
        raise Halt(Status.UNBOUNDED)


def _lower(
    site: Site, way: Way, to: Sample, change: float | None = None, decrease: float = math.nan
) -> Lower | Fault:
    if (at := site.surface.lift(to)) is None:
        return _fault(site, _NO_MULTIPLIERS)
    change = to.fun - site.here.fun if change is None else change
    measured = Measured.of(site.objective, at)
    return Lower(at=at, change=change, way=way, decrease=decrease, measured=measured)


def _fault(
    site: Site, diagnosis: Diagnosis, *, decrease: float = math.nan, stuck: bool = False
) -> Fault:
    """On a surface, F is not to blame for what the constraints have done."""
    problem, at = site.problem, site.surface.origin
    if diagnosis.fault is Cause.WRONG_GRADIENT and site.surface.active:
        diagnosis = problem.wrong_derivative(at, gradient_too=True) or _NO_MULTIPLIERS
    if diagnosis.fault not in (Cause.TOO_FAR, Cause.WRONG_GRADIENT, Cause.WRONG_JACOBIAN):
        diagnosis = site.surface.explain(diagnosis)
    _require_bounded(site)
    measured = Measured.of(site.objective, at)
    return Fault(at=at, diagnosis=diagnosis, measured=measured, decrease=decrease, stuck=stuck)
