"""The parameters of somebody else's function."""

import inspect
import sys
from collections.abc import Callable


def signature_of(
    function: Callable[..., object], *, follow_wrapped: bool = True
) -> inspect.Signature:
    """``inspect.signature``, for a function whose annotations may not be defined at run time.

    Python 3.14 evaluates them here, and would fail on a name imported under ``TYPE_CHECKING``.
    """
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(
            function, follow_wrapped=follow_wrapped, annotation_format=Format.FORWARDREF
        )
    return inspect.signature(function, follow_wrapped=follow_wrapped)
