"""The traces of a user's model, by which its programs are known."""

from typing import Any

import jax
import numpy as np

from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.runtime.traces import Trace, trace

SAMPLE = jax.ShapeDtypeStruct((5,), np.float64)
_NUMBER = jax.ShapeDtypeStruct((), np.float64)


def abstract_law(model: type[Distribution]) -> Distribution:
    """A law with one number of no particular value for each parameter."""
    return unchecked(model, *[_NUMBER] * len(spec(model).names))


def method_traces(model: Any) -> dict[str, Trace]:
    """The traces of the two methods that every ``Model`` needs, and of the others that it has its own versions of."""
    law = abstract_law(model)
    traces = {"log_density": _trace_of("log_density", law, SAMPLE), "start": trace(model.start, SAMPLE)}
    optional = {
        "cumulative": [SAMPLE],
        "log_survival": [SAMPLE],
        "quantile": [SAMPLE],
        "log_interval_probability": [SAMPLE, SAMPLE],
        "draw": [jax.ShapeDtypeStruct((), jax.random.key_dtype())],
    }
    for name, arguments in optional.items():
        author = next(kind for kind in model.__mro__ if name in vars(kind))
        if author is not Distribution and author.__module__ != "bbsjax.models.model":
            traces[name] = _trace_of(name, law, *arguments)
    return traces


def _trace_of(method: str, law: Distribution, *arguments: jax.ShapeDtypeStruct) -> Trace:
    return trace(lambda law, *values: getattr(law, method)(*values), law, *arguments)
