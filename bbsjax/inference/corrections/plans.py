"""A sample that is planned, and not observed: the arguments of ``cox_snell_bias`` and ``bartlett_factor``, checked."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.batch import MAX_SAMPLE_SIZE
from bbsjax.data.stopping import Stopping
from bbsjax.inference.corrections.first_order import Subject
from bbsjax.inference.corrections.regularity import refuse_irregular
from bbsjax.inference.corrections.units import planned_units
from bbsjax.inference.true_effects import TrueEffects
from bbsjax.models.base import Distribution, spec
from bbsjax.models.model import Model
from bbsjax.numerics.inputs import as_numbers, check_count
from bbsjax.runtime.precision import Values, is_traced


class Plan(NamedTuple):
    """The true laws, and the units of their samples."""

    law: Distribution  # a regression, if there are covariates
    subject: Subject
    divisor: Values  # of a term of order 1/n: n, or 1 if the subject has all of the sample's units

    @classmethod
    def checked(cls, law: Model, n: ArrayLike, fixed: Iterable[str] | None, options: Mapping[str, Any]) -> "Plan":
        if not isinstance(law, Model):
            raise ValueError(f"law must be a distribution, such as BS(0.5, 1) or a fit's dist, not {law!r:.60}")
        if is_traced(law):
            raise ValueError("the expansions check their own quadrature, and so cannot run under jit, grad or vmap")
        divisor = _checked_sizes(n, law)
        stopping = Stopping.checked(options["censoring"], None, divisor[()], spec(law).support.low)
        design = [options[name] for name in ("covariates", "formula", "coefficients", "link")]
        truth: Distribution = law
        columns = np.empty((0, 1))
        if any(option is not None for option in design):
            if _shape_of(law):
                raise ValueError("with covariates, law must be one law, with one number for each parameter")
            effects = TrueEffects.checked(check_count(n, "n", 1, MAX_SAMPLE_SIZE), *design, dist=law)  # type: ignore[misc]
            assert effects
            truth = effects.regression(law)
            columns = np.array(list(effects.design.columns.values()))
            divisor = np.ones(())

        known = checked_names(truth, () if fixed is None else fixed, "fixed")
        free = tuple(name for name in spec(truth).names if name not in known)
        if not free:
            raise ValueError("every parameter is fixed, so none is estimated")
        refuse_irregular(type(truth), free, {name: truth.params[name] for name in known})
        params = np.array(
            [np.broadcast_to(values, _shape_of(truth)).ravel() for values in truth.params.values()], float
        )
        units = planned_units(params.shape[1], columns, stopping)
        return cls(truth, Subject([units], type(truth), free, params), divisor)  # type: ignore[arg-type]

    def shaped(self, terms: np.ndarray) -> Values:
        """The terms for the subject's samples, at each n."""
        return (terms.reshape(_shape_of(self.law)) / self.divisor + 0.0)[()]  # adding 0 turns -0 into 0


def _shape_of(law: Distribution) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, law.params.values()))


def checked_names(law: Distribution, given: Iterable[str], argument: str) -> tuple[str, ...]:
    """Check an argument that names some of a law's parameters, and put them in the model's order."""
    names = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    if any(name not in spec(law).names for name in names):
        raise ValueError(f"{argument} must name some of {', '.join(spec(law).names)}, not {given!r}")
    if isinstance(given, Mapping) and any(np.any(law.params[name] != value) for name, value in given.items()):
        raise ValueError(f"{argument} takes names, whose values are the law's; those in {given!r} are not")
    return tuple(name for name in spec(law).names if name in names)


def _checked_sizes(n: ArrayLike, law: Model) -> np.ndarray:
    """Check the sample sizes, which must broadcast against the law's parameters."""
    sizes = as_numbers(n, "n").astype(float)
    if not np.all(np.isfinite(sizes) & (sizes > 0)):
        raise ValueError(f"n must be positive and finite, not {n!r}")
    try:
        np.broadcast_shapes(sizes.shape, _shape_of(law))
    except ValueError:
        shapes = f"{sizes.shape}, which does not broadcast against the law's, {_shape_of(law)}"
        raise ValueError(f"n has shape {shapes}") from None
    return sizes
