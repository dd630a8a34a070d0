"""A caller's null hypothesis, on parameters or on functions of them, and the faults that a function's can have."""

from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.arguments import SampleData
from bbsjax.data.batch import Batch
from bbsjax.inference.fitting.constrained import Null, finite_params
from bbsjax.inference.fitting.options import fixed_values, set_up
from bbsjax.inference.fitting.wording import count_of_samples
from bbsjax.inference.hypothesis_tests.nested_fits import NestedFits
from bbsjax.inference.intervals.axis import ProfileAxis
from bbsjax.models.functions import Constraint, LawFunction, Targets, users_functions
from bbsjax.numerics.inputs import as_numbers
from bbsjax.numerics.matrices import least_singular_value, unit_rows
from bbsjax.runtime.notes import Code, warn
from bbsjax.solvers.problem import Problem

NullValues: TypeAlias = Mapping[str, float] | Mapping[LawFunction, ArrayLike] | Mapping[str | LawFunction, ArrayLike]

_DEPENDENT = 1e-8  # gradients of length 1 with a smaller singular value say the same thing twice
_VANISHING = 1e-3  # a gradient that would reach 0 within this many standard errors is taken to be 0


def nested_fits_for(x: SampleData, null: object, options: Mapping[str, object]) -> NestedFits:
    """Check a caller's data, null hypothesis and options. Nothing is fitted yet."""
    batch, problem = set_up(x, options)
    on_functions = {}
    if isinstance(null, Mapping):
        on_functions = {key: value for key, value in null.items() if callable(key)}
        null = {key: value for key, value in null.items() if not callable(key)}
    fixed = fixed_values(problem.model, null, "null")
    if not fixed and not on_functions:
        raise ValueError('null must give at least one parameter a value, as in {"gamma": 0.0}')
    also_fixed = fixed.keys() & problem.fixed.keys()
    if also_fixed:
        raise ValueError(f"{min(also_fixed)} is fixed, so it cannot be tested")
    checked = _with_functions(fixed, on_functions, batch, problem) if on_functions else Null(fixed)
    if checked.count > len(problem.free):
        raise ValueError(f"the null holds {checked.count} values, but only {len(problem.free)} parameters are free")
    return NestedFits(batch, problem, checked)


def _with_functions(fixed: dict, given: Mapping[LawFunction, ArrayLike], batch: Batch, problem: Problem) -> Null:
    functions, shapes = users_functions(list(given), problem.model, batch.design)
    values: dict[str, float] = {}
    for name, shape, wanted in zip(_names(given, problem), shapes, given.values(), strict=True):
        numbers = as_numbers(wanted, name).astype(float)
        if numbers.shape not in ((), shape) or not np.isfinite(numbers).all():
            each = f"one finite number, or an array of them of shape {shape}" if shape else "one finite number"
            raise ValueError(f"the null must give {name} {each}, not {wanted!r}")
        for index, number in np.ndenumerate(np.broadcast_to(numbers, shape)):
            values[f"{name}{list(index)}" if shape else name] = number
    targets = Targets(tuple(range(len(values))), tuple(values.values()))
    return Null(fixed, Constraint(functions, targets), tuple(values))


def _names(functions: Mapping[LawFunction, ArrayLike], problem: Problem) -> Iterator[str]:
    """Each function's own name, or f. A number is added to one that is in use."""
    used = set(problem.spec.names)
    for function in functions:
        own = getattr(function, "__name__", "")
        stem = own if own.isidentifier() else "f"
        candidates = [stem, *(f"{stem}_{number}" for number in range(2, len(used) + 3))]
        name = next(name for name in candidates if name not in used)
        used.add(name)
        yield name


def check_constraint(fits: NestedFits) -> None:
    """Name a constraint that no law meets, or whose gradient vanishes. That is an error, or in a batch a warning."""
    if not fits.null.constraint:
        return
    held = " and ".join(f"{name} = {value:g}" for name, value in fits.null.values.items())
    fitted = np.ravel(fits.full.reached)
    is_unmet = fitted & ~np.isfinite(np.ravel(fits.restricted.solution.objective))
    is_flat = fitted & np.where(is_unmet, _is_flat_at_estimate(fits), _is_flat_at_null(fits))
    flat = "a function's gradient vanishes, or follows from the others'; write it so that it passes through its value"
    faults = {
        f"the null {held} cannot be tested, as {flat}": is_flat,
        f"no law of the model was found with {held}; is that within the function's range?": is_unmet & ~is_flat,
    }
    for words, rows in faults.items():
        if rows.any() and not fits.batch.shape:
            raise ValueError(words)
        if rows.any():
            warn(Code.PVALUE, f"For {count_of_samples(rows.sum(), fits.batch)}, {words}")
    fits.give_up(is_flat)


def _steps(fits: NestedFits, params: np.ndarray) -> np.ndarray:
    """About a standard error in each parameter, at these values, with the shape (rows, parameters). 0 if fixed."""
    steps = np.zeros(params.shape)
    for place, name in enumerate(fits.problem.spec.names):
        if name in fits.problem.free:
            steps[place] = ProfileAxis(fits.full, name).standard_step(params[place])
    return steps.T


def _is_flat_at_estimate(fits: NestedFits) -> np.ndarray:
    gradients = fits.gradients(fits.full) * _steps(fits, finite_params(fits.full))[:, None]
    return (gradients == 0).all(axis=2).any(axis=1) | (least_singular_value(unit_rows(gradients)) < _DEPENDENT)


def _is_flat_at_null(fits: NestedFits) -> np.ndarray:
    steps = _steps(fits, finite_params(fits.restricted))
    slopes = np.abs(fits.gradients(fits.restricted) * steps[:, None]).max(axis=2)
    bends = np.abs(fits.curvatures * steps[:, None, :, None] * steps[:, None, None]).max(axis=(2, 3))
    return (slopes < _VANISHING * bends).any(axis=1)
