"""R*, the signed root of the likelihood ratio with a higher-order correction, by Fraser-Reid-Wu or by Severini."""

from typing import NamedTuple

import numpy as np

from bbsjax.batching.rows import map_rows
from bbsjax.inference.hypothesis_tests.nested_fits import NestedFits
from bbsjax.likelihood.higher_order import correction_terms
from bbsjax.models.limits import Limit

CORRECTIONS = ("fraser", "severini")  # they need every observation to move freely, and so complete data
_NEAR_ZERO = 0.1  # below this abs(R), the corrections' 1 / R amplifies their error


class CorrectedRoot(NamedTuple):
    """R* for each row."""

    statistic: np.ndarray
    uncorrected: np.ndarray  # where it is R itself, because the correction is unstable or undefined


def corrected_root(fits: NestedFits, r: np.ndarray, method: str) -> CorrectedRoot:
    """R* = R + log(U / R) / R, for the signed root R and this method's U."""
    problem = fits.problem
    u = map_rows(
        correction_terms,
        [fits.full.law(Limit.NONE), fits.restricted.law(Limit.NONE)],
        fits.batch,
        fits.full.success & fits.restricted.success,
        problem.penalty,
        np.isin(problem.spec.names, problem.free),
        fits.is_tested,
        method=method,
    )
    with np.errstate(all="ignore"):
        r_star = r + np.log(u / r) / r
    usable = np.isfinite(r_star) & (np.abs(r) >= _NEAR_ZERO)
    return CorrectedRoot(statistic=np.where(usable, r_star, r), uncorrected=~usable & ~np.isnan(r))
