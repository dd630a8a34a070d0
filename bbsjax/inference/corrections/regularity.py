"""When an expansion to order 1/n may be used: the models, data and arguments that it refuses."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.batch import Batch
from bbsjax.models.base import Distribution, spec
from bbsjax.models.model import Model
from bbsjax.models.registry import entry_for, title
from bbsjax.numerics.inputs import as_numbers
from bbsjax.runtime.precision import Values, is_traced
from bbsjax.solvers.problem import Problem

REMEDY = 'use method="bootstrap" with a fit\'s bias() or with lr_test'


def irregularity(model: type[Distribution], free: tuple[str, ...], fixed: Mapping[str, Values]) -> str | None:
    """Why a model has no expansion in these parameters, as far as that shows without integrating."""
    entry = entry_for(model)
    kinked = spec(model).kinked
    excluded = [name for name in free if name in entry.no_expansion_in]
    smooth = entry.smooth_at and all(np.all(fixed.get(name) == value) for name, value in entry.smooth_at.items())
    if kinked in free and not smooth:
        why = f"does not hold for {title(entry.name)} with {kinked} free, in which the likelihood has kinks"
    elif excluded:
        why = f"is not built for {title(entry.name)} with {excluded[0]} free, {entry.no_expansion_in[excluded[0]]}"
    else:
        return None
    return f"the expansion {why}; {REMEDY}"


def refuse_irregular(model: type[Distribution], free: tuple[str, ...], fixed: Mapping[str, Values]) -> None:
    """Raise if a model is known to have no expansion in these parameters."""
    if reason := irregularity(model, free, fixed):
        raise ValueError(reason)


def objection_to_expansion(batch: Batch, problem: Problem, method: str) -> str | None:
    """Why a method that rests on an expansion does not apply to this fit, or None if it does."""
    if not batch.complete:
        return f'method="{method}" is only for complete data: not censored, truncated or with covariates; {REMEDY}'
    return irregularity(problem.model, problem.free, problem.fixed)


def free_parameters(law: Model, fixed: Iterable[str] | None) -> tuple[str, ...]:
    """Check a caller's law and the names of its known parameters, and give those of the others."""
    if not isinstance(law, Model):
        raise ValueError(f"law must be a distribution, such as BS(0.5, 1) or a fit's dist, not {law!r:.60}")
    if is_traced(law):
        raise ValueError("the expansions check their own quadrature, and so cannot run under jit, grad or vmap")
    known = checked_names(law, () if fixed is None else fixed, "fixed")
    free = tuple(name for name in spec(law).names if name not in known)
    if not free:
        raise ValueError("every parameter is fixed, so none is estimated")
    refuse_irregular(type(law), free, {name: law.params[name] for name in known})
    return free


def checked_names(law: Model, given: Iterable[str], argument: str) -> tuple[str, ...]:
    """Check an argument that names some of a law's parameters, and put them in the model's order."""
    names = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    if any(name not in spec(law).names for name in names):
        raise ValueError(f"{argument} must name some of {', '.join(spec(law).names)}, not {given!r}")
    if isinstance(given, Mapping) and any(np.any(law.params[name] != value) for name, value in given.items()):
        raise ValueError(f"{argument} takes names, whose values are the law's; those in {given!r} are not")
    return tuple(name for name in spec(law).names if name in names)


def checked_sizes(n: ArrayLike, law: Model) -> np.ndarray:
    """Check the sample sizes, which must broadcast against the law's parameters."""
    sizes = as_numbers(n, "n").astype(float)
    if not np.all(np.isfinite(sizes) & (sizes > 0)):
        raise ValueError(f"n must be positive and finite, not {n!r}")
    shape = np.broadcast_shapes(*map(np.shape, law.params.values()))
    try:
        np.broadcast_shapes(sizes.shape, shape)
    except ValueError:
        raise ValueError(f"n has shape {sizes.shape}, which does not broadcast against the law's, {shape}") from None
    return sizes
