"""The warning for a test whose fits, p-values or resamples have failed."""

from collections.abc import Iterable, Mapping

import numpy as np

from bbsjax.inference.fitting.diagnosis import status_warning
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.hypothesis_tests.results import Verdict, undecided
from bbsjax.runtime.notes import Code, warn

_BEATEN = "the restricted fit is above the full one, which is therefore not the maximum"
_UNDEFINED = "it lacks a finite maximum or a usable information"


def warn_of_gaps(results: Mapping[str, Verdict], fits: Iterable[Fit], beaten: np.ndarray | bool = False) -> None:
    """Give one warning for the fits that are not a success, the missing p-values and the resamples that failed.

    ``beaten`` flags the rows in which a restricted fit is above the full one.
    """
    sentences = [status_warning(fit) for fit in fits]
    for name, result in results.items():
        missing = np.isnan(result.statistic).ravel()
        sentences.append(_no_pvalue(name, result, missing & beaten, _BEATEN))
        sentences.append(_no_pvalue(name, result, missing & np.logical_not(beaten), _UNDEFINED))
        n_failed = np.sum(result.n_failed)
        if n_failed:
            fate = "were left out of the mean" if name.endswith("bartlett") else "count as extreme, raising the p-value"
            sentences.append(f"In {name}, {n_failed:,} resamples gave no statistic, and {fate}.")
            sentences.append(undecided(result))
    distinct = dict.fromkeys(sentence for sentence in sentences if sentence)
    if distinct:
        warn(Code.PVALUE, " ".join(distinct))


def _no_pvalue(name: str, result: Verdict, rows: np.ndarray, cause: str) -> str | None:
    if not rows.any():
        return None
    which = f"{rows.sum():,} of {rows.size:,} samples" if result.statistic.ndim else "the sample"
    return f"No p-value from {name} for {which}: {cause}."
