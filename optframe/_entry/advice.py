"""Advice for those who bring a keyword of ``scipy.optimize.minimize`` that ours does not have."""

import functools
from collections.abc import Callable
from typing import TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., object])

_ADVICE = {
    "options": "Give each option as a keyword of its own, such as max_iter=100 or gtol=1e-6.",
    "tol": "Did you mean 'gtol'? That limits the gradient, and until= takes other tests.",
}


def advises_scipy_users(function: Function) -> Function:
    """Decorate a function, so that the error for such a keyword says what to do instead."""

    @functools.wraps(function)
    def checked(*args: object, **keywords: object) -> object:
        for keyword in keywords:
            if keyword in _ADVICE:
                raise TypeError(
                    f"Unknown {function.__name__} setting {keyword!r}. {_ADVICE[keyword]}"
                )
        return function(*args, **keywords)

    return cast(Function, checked)
