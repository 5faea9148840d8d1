"""Evaluates S2MPJ's problems, with shortcuts that change no bit of F or g, and only round J.

S2MPJ (S. Gratton and Ph. L. Toint, BSD 3-Clause) is CUTEst in Python; optiprofiler ships it.
optiprofiler's own loader computes F twice when F and g are both wanted, so this goes round it.
"""

import copy
import functools
import math
import sys
import types

import numpy as np

_NO_BOUND = 1e20


class NativeProblem:
    def __init__(self, name):
        build = _builder(name)
        plain, self._native = build(), _accelerated(build())
        self.x0 = np.array(plain.x0, dtype=float).ravel()
        self.bounds = _limits(plain.xlower, plain.xupper)
        for x in (self.x0, 1.01 * self.x0 + np.linspace(0.01, 0.02, self.x0.size)):
            expected = np.hstack([_value(plain, x), *_pair(plain, x)])
            if not np.array_equal(np.hstack([self.value(x), *self.pair(x)]), expected, True):
                raise AssertionError(f"The shortcuts change the values of {name}")

    def value(self, x):
        return _value(self._native, x)

    def pair(self, x):
        return _pair(self._native, x)

    def hessian(self, x):
        try:
            with np.errstate(all="ignore"):
                matrix = self._native.fgHx(x)[2]
        except ArithmeticError:
            return np.full((x.size, x.size), math.nan)
        return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)


class NativeConstrainedProblem:
    """The linear constraints are ``matrix`` and ``linear_limits``; the rest have ``limits``."""

    def __init__(self, name):
        plain = _builder(name)()
        self._native = _accelerated(copy.copy(plain), lil_matrix=_dense)
        self.x0 = np.array(plain.x0, dtype=float).ravel()
        self.bounds = _limits(plain.xlower, plain.xupper)
        linear = np.array([_is_linear(plain, int(group)) for group in plain.congrps])
        self._nonlinear = np.flatnonzero(~linear)
        limits = _limits(plain.clower, plain.cupper)
        offsets, self.matrix = _rows(self._native, np.zeros_like(self.x0), np.flatnonzero(linear))
        self.limits, self.linear_limits = limits[~linear], limits[linear] - offsets[:, None]

        x = 1.01 * self.x0 + np.linspace(0.01, 0.02, self.x0.size)
        c, jacobian = _rows(plain, x, np.arange(linear.size))
        expected = (*_pair(plain, x), c[~linear], jacobian[~linear], jacobian[linear])
        for ours, theirs in zip((*self.evaluate(x), self.matrix), expected, strict=True):
            if not np.allclose(ours, theirs, rtol=1e-14, atol=0, equal_nan=True):
                raise AssertionError(f"The shortcuts change the values of {name}")

    def evaluate(self, x):
        """F and its gradient, then the nonlinear constraints and their Jacobian."""
        return *_pair(self._native, x), *_rows(self._native, x, self._nonlinear)


def _builder(name):
    from optiprofiler.problem_libs.s2mpj.s2mpj_tools import _import_native_problem

    return getattr(_import_native_problem(name), name)


def _limits(lower, upper):
    sides = np.column_stack([np.ravel(lower), np.ravel(upper)]).astype(float)
    return np.where(np.abs(sides) >= _NO_BOUND, np.copysign(np.inf, sides), sides)


def _is_linear(native, group):
    """S2MPJ's own list, ``lincons``, overlooks a nonlinear function of a linear group."""
    elements, kind = (
        entries[group] if group < len(entries) else None
        for entries in (getattr(native, "grelt", ()), getattr(native, "grftype", ()))
    )
    return (elements is None or len(elements) == 0) and kind in (None, "TRIVIAL")


def _rows(native, x, which):
    if not which.size:
        return np.empty(0), np.empty((0, x.size))
    try:
        with np.errstate(all="ignore"):
            values, jacobian = native.cIJx(x, which)
    except ArithmeticError:
        return np.full(which.size, math.nan), np.full((which.size, x.size), math.nan)
    return values.ravel(), jacobian.toarray() if hasattr(jacobian, "toarray") else jacobian


def _dense(shape_or_array):
    """Stands in for ``lil_matrix``, in which S2MPJ builds a Jacobian."""
    return np.zeros(shape_or_array) if isinstance(shape_or_array, tuple) else shape_or_array


def _value(native, x):
    try:
        with np.errstate(all="ignore"):
            return native.fx(x)
    except ArithmeticError:
        return math.nan


def _pair(native, x):
    try:
        with np.errstate(all="ignore"):
            value, gradient = native.fgx(x)
    except ArithmeticError:
        return math.nan, np.full(x.size, math.nan)
    return value, np.asarray(gradient).ravel()


def _accelerated(native, **stand_ins):
    """Most of S2MPJ's time goes on slicing a sparse matrix, and on compiling the same strings."""
    if hasattr(native, "A"):
        native.A = _SlicedOnce(native.A)
    for name in ("evalgrsum", "getglobs"):
        function = getattr(type(native), name)
        names = function.__globals__ | {"eval": _eval} | stand_ins
        faster = types.FunctionType(function.__code__, names)
        setattr(native, name, types.MethodType(faster, native))
    return native


@functools.cache
def _compiled(source):
    return compile(source, "<s2mpj>", "eval")


def _eval(source):
    caller = sys._getframe(1)
    return eval(_compiled(source), caller.f_globals, caller.f_locals)


class _SlicedOnce:
    """Answers the one question that S2MPJ asks of its matrix: ``A[row, :].T.toarray()``."""

    def __init__(self, matrix):
        self.shape = matrix.shape
        self._rows = [
            types.SimpleNamespace(T=types.SimpleNamespace(toarray=row[:, None].copy))
            for row in matrix.toarray()
        ]

    def __getitem__(self, index):
        return self._rows[index[0]]
