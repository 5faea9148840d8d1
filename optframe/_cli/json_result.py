"""A result as JSON."""

import enum
import json
import math
from collections.abc import Mapping

import attrs
import numpy as np

from optframe._values.result import Result

# An n by n matrix of more than 50 variables would be nearly all of the output.
_LARGEST_MATRIX = 50 * 50


def as_json(result: Result, *, matrices: bool) -> str:
    """The result and its report. Large matrices in ``info`` are left out unless asked for."""
    fields = ("x", "fun", "jac", "nit", "nfev", "njev", "nhev", "success", "message", "method")
    info, report = dict(result.info), result.report
    omitted = [] if matrices else [name for name, value in info.items() if _is_large(value)]
    document = {name: getattr(result, name) for name in fields} | {
        "status": result.status.name,
        "info": {name: value for name, value in info.items() if name not in omitted},
        "info_omitted": omitted,
        "report": {
            "findings": [attrs.asdict(finding) for finding in report.findings],
            "events": [attrs.asdict(event) | {"count": n} for event, n in report.events.items()],
            "slope_steps": report.slope_steps,
        },
    }
    if result.multipliers:
        document |= {"violation": result.violation, "multipliers": result.multipliers}
    if result.covariance is not None:
        document |= {"stderr": result.stderr, "covariance": result.covariance}
    return json.dumps(_plain(document), indent=2, default=str)


def _is_large(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 1 and value.size > _LARGEST_MATRIX


def _plain(value: object) -> object:
    """``value`` in JSON's own types. JSON has no NaN or inf, so they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.value if isinstance(value, enum.Enum) else value
