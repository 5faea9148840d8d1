"""``examine`` is a function of its arguments."""

import importlib
import inspect
import pkgutil

import attrs
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from optframe import _examine
from optframe._constraints.problem import Problem
from optframe._entry.problem_setup import build_objective
from optframe._examine.answers import Minimum
from optframe._examine.rule import examine
from optframe._examine.site import Known
from optframe._examine.tolerance import Tolerance
from tests.functions import Bowl

MODULES = [
    importlib.import_module(f"{_examine.__name__}.{found.name}")
    for found in pkgutil.iter_modules(_examine.__path__)
]


def test_none_of_its_objects_can_change():
    classes = [
        own
        for module in MODULES
        for own in vars(module).values()
        if inspect.isclass(own) and own.__module__ == module.__name__
    ]
    assert Minimum in classes
    for own in classes:
        if attrs.has(own):
            with pytest.raises(attrs.exceptions.FrozenInstanceError):
                setattr(object.__new__(own), attrs.fields(own)[0].name, None)
        else:
            assert issubclass(own, tuple) or hasattr(own, "__members__"), own


@pytest.mark.parametrize("suspect", [False, True])
def test_what_it_measures_is_in_the_answer_and_not_in_the_problem(suspect):
    bowl = Bowl(3, minimum=2)
    objective, x = build_objective(bowl.fun, bowl.centre + 1e-5, args=(), jac=bowl.jac, bounds=None)
    problem = Problem(objective)
    here = problem.begin(x)
    known = Known.nothing(objective, here)._replace(suspect=suspect)
    first, second = (examine(problem, here, known, Tolerance()) for _ in range(2))
    assert (objective.floor, objective.learned) == (known.floor, known.lengths)
    np.testing.assert_allclose(first.measured.lengths.curvature, 2 * bowl.matrix.diagonal(), 1e-4)
    assert (first.decrease, first.measured.floor) == (second.decrease, second.measured.floor)
    assert_array_equal(first.at.x, second.at.x)
