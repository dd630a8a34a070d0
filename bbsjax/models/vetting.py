"""Checks on a user's model: that it has the methods that a fit needs, and that JAX can trace them."""

from inspect import getattr_static, isfunction, signature

import jax
import numpy as np

from bbsjax.models.base import spec
from bbsjax.models.model import Model
from bbsjax.models.tracing import SAMPLE, method_traces
from bbsjax.runtime.editions import UserCode, edition_of
from bbsjax.runtime.traces import Trace


def check_methods(model: type[Model]) -> None:
    """Raise, naming the method, if one is missing, cannot be traced or returns the wrong thing."""
    if not spec(model).names:
        raise ValueError(f"{model.__name__} has no parameters: declare each as in `beta: float = parameter(above=0)`")
    if isfunction(getattr_static(model, "start")) and len(signature(model.start).parameters) > 1:
        raise ValueError(f"{model.__name__}.start must be a classmethod: put @classmethod above it")
    edition = edition_of(UserCode(model, method_traces), retrace=True)
    for name, trace in edition.traces.items():
        what = f"{model.__name__}.{name}"
        found = shapes_from(trace, what)
        if name == "start":
            if not isinstance(found, model) or any(np.shape(value) for value in found.params.values()):
                raise ValueError(f"{what} must return cls(...), with one number a parameter")
        elif name == "draw":
            if getattr(found, "shape", None) != ():
                raise ValueError(f"{what} must return one value")
        elif getattr(found, "shape", None) != SAMPLE.shape:
            raise ValueError(f"{what} must return one value for each element of its argument")


def shapes_from(trace: Trace, what: str) -> object:
    """The shapes of what the traced function returned. If it raised, so does this."""
    if isinstance(trace.error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
        advice = "use jax.numpy in place of numpy, scipy and math, and jnp.where in place of if"
        raise ValueError(f"JAX cannot trace {what}: {advice}") from trace.error
    if trace.error:
        raise trace.error
    return trace.shapes
