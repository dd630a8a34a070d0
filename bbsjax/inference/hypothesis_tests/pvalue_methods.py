"""The methods by which a test of parameters gets its p-value: asymptotic, corrected, or by a bootstrap.

A bootstrap draws its samples from the restricted fit. Tests of one null with one seed draw the same ones, so several
that are run together share their fits and resamples.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bbsjax.batching.resampling import Slab
from bbsjax.inference.bootstrap import replicates
from bbsjax.inference.corrections.bartlett import lawley_factor
from bbsjax.inference.corrections.regularity import objection_to_adjustment
from bbsjax.inference.fitting.cautions import kinks_warning
from bbsjax.inference.fitting.covariance import Covariance
from bbsjax.inference.fitting.likelihood_ratio import twice_the_gap
from bbsjax.inference.hypothesis_tests.bootstrap_pvalues import BootstrapPValues
from bbsjax.inference.hypothesis_tests.cautions import warn_of_gaps
from bbsjax.inference.hypothesis_tests.nested_fits import NestedFits
from bbsjax.inference.hypothesis_tests.nulls import check_constraint
from bbsjax.inference.hypothesis_tests.r_star import CORRECTIONS, corrected_root
from bbsjax.inference.hypothesis_tests.results import HypothesisResult, result_of_test
from bbsjax.inference.hypothesis_tests.skovgaard import check_regular, skovgaard_lr, skovgaard_root
from bbsjax.models.regression import kinked_in
from bbsjax.numerics.inputs import check_resamples
from bbsjax.numerics.keys import Purpose, Seed
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values

LEVELS = {"bootstrap": 1, "bartlett": 1, "double-bootstrap": 2}  # of resampling, for the methods that resample
_ALTERNATIVES = ("less", "greater", "two-sided")


class Statistic(NamedTuple):
    """A test statistic, and what the methods need to know of it."""

    of: Callable[[NestedFits], Values]  # chi-squared under the null, or standard normal if it is signed
    more_methods: tuple[str, ...] = ()  # beyond "bootstrap" and "asymptotic"
    on_request: tuple[str, ...] = ()  # more methods, which ``all_tests`` leaves out: stored studies fix its keys
    signed: bool = False  # so it tests one parameter, against any alternative
    covariance: Callable[[NestedFits], Covariance] | None = None  # the inverse information, if it uses one
    needs_complete_data: bool = False

    @property
    def methods(self) -> tuple[str, ...]:
        """The methods that ``all_tests`` applies to it."""
        return "bootstrap", "asymptotic", *self.more_methods


class Procedure(NamedTuple):
    """A statistic with a method for its p-value."""

    test: str  # the statistic's name
    statistic: Statistic
    method: str


def objection(fits: NestedFits, procedure: Procedure) -> str | None:
    """Why this procedure does not apply to these data and this null, or None if it does."""
    test, statistic, method = procedure
    methods = (*statistic.methods, "double-bootstrap", *statistic.on_request)
    if method not in methods:
        return f"method must be one of {methods}, not {method!r}"
    if statistic.signed and fits.null.count > 1:
        return f"the signed LR test is for one parameter, but the null has {' and '.join(fits.null.values)}"
    if method in ("lawley", "skovgaard"):
        return objection_to_adjustment(fits.batch, fits.problem, method)
    corrected = method in CORRECTIONS
    kinked = _tested_with_kinks(fits)
    if corrected and kinked:
        return f'method="{method}" is invalid for {kinked[0]}, in which the likelihood has kinks; use "bootstrap"'
    if (corrected or statistic.needs_complete_data) and not fits.batch.uncensored:
        what = f'method="{method}"' if corrected else f"the {test} test"
        return f"{what} is not valid for {fits.batch.kind} data; use the LR or signed LR test, by bootstrap"
    return None


def run_test(
    fits: NestedFits, procedure: Procedure, n_resamples: int, seed: Seed, alternative: str = "two-sided"
) -> HypothesisResult:
    """The result of one procedure, with any warnings."""
    (result,) = run_tests(fits, [procedure], alternative, n_resamples, seed).values()
    return result


def run_tests(
    fits: NestedFits, procedures: Sequence[Procedure], alternative: str, n_resamples: int, seed: Seed
) -> dict[str, HypothesisResult]:
    """Each procedure's result by the name "test_method", with any warnings. ``alternative`` is for a signed one."""
    for procedure in procedures:
        if reason := objection(fits, procedure):
            raise ValueError(reason)
    if alternative not in _ALTERNATIVES:
        raise ValueError(f"alternative must be one of {_ALTERNATIVES}, not {alternative!r}")
    n_resamples = check_resamples(n_resamples)

    check_constraint(fits)
    by_name = {f"{procedure.test}_{procedure.method}": _as_run(fits, procedure) for procedure in procedures}
    resampling = [procedure for procedure in by_name.values() if procedure.method in LEVELS]
    bootstraps = _bootstrap(fits, resampling, alternative, n_resamples, seed)
    results = {
        name: _result(fits, procedure, alternative, bootstraps.get(procedure), n_resamples)
        for name, procedure in by_name.items()
    }

    warn_of_gaps(results, [fits.full, fits.restricted], beaten=twice_the_gap(fits.full, fits.restricted) < 0)
    if _tested_with_kinks(fits) and any(procedure.statistic.covariance for procedure in procedures):
        warn(Code.KINKS, kinks_warning(fits.problem))
    return results


def _tested_with_kinks(fits: NestedFits) -> list[str]:
    """The tested parameters in which the likelihood has kinks. A function may depend on any that are free."""
    tested = fits.problem.free if fits.null.constraint else fits.null.fixed
    return [name for name in tested if name in kinked_in(fits.problem.model)]


def _as_run(fits: NestedFits, procedure: Procedure) -> Procedure:
    """The procedure that is run when this one is asked for.

    In a regression with kinks, a single bootstrap is liberal: a statistic's law moves with gamma, which is biased.
    """
    if procedure.method == "bootstrap" and fits.problem.map.predictors and kinked_in(fits.problem.model):
        return procedure._replace(method="double-bootstrap")
    return procedure


def _bootstrap(
    fits: NestedFits, procedures: Sequence[Procedure], alternative: str, n_resamples: int, seed: Seed
) -> dict[Procedure, BootstrapPValues]:
    """What one set of resamples from the restricted fit says to each of these procedures."""
    if not procedures:
        return {}
    statistics = list(dict.fromkeys(procedure.statistic for procedure in procedures))
    n_levels = max(LEVELS[procedure.method] for procedure in procedures)

    def extremeness(these: NestedFits) -> list[Values]:
        return [
            _extremeness(statistic.of(these), alternative) if statistic.signed else statistic.of(these)
            for statistic in statistics
        ]

    def at_each_level(slab: Slab) -> list[Values]:
        first = replace(fits, batch=slab.batch)
        values = extremeness(first)
        if n_levels == 2:
            second = replace(fits, batch=slab.redraw(first.restricted.dist))
            values += extremeness(second)
        return values

    bootstraps = {procedure: BootstrapPValues.blank(fits.batch.count) for procedure in procedures}
    observed = extremeness(fits)
    usable = ~np.isnan(observed).all(axis=0)
    for rows, values in replicates(fits.restricted, at_each_level, n_resamples, seed, Purpose.NULL_RESAMPLES, usable):
        by_level = values.reshape(n_levels, len(statistics), *values.shape[1:])
        for procedure, bootstrap in bootstraps.items():
            place = statistics.index(procedure.statistic)
            bootstrap.record(rows, observed[place], *by_level[: LEVELS[procedure.method], place])
    return bootstraps


def _result(
    fits: NestedFits, procedure: Procedure, alternative: str, bootstrap: BootstrapPValues | None, n_resamples: int
) -> HypothesisResult:
    """One procedure's result. ``bootstrap`` is None for a method that does not resample."""
    test, statistic, method = procedure
    df = fits.null.count
    value = statistic.of(fits)
    cov_fallback = np.ravel(statistic.covariance(fits).fallback) if statistic.covariance else False

    uncorrected: Values = False
    if method in CORRECTIONS:
        value, uncorrected = corrected_root(fits, value, method)
    elif method == "lawley":
        value = value / lawley_factor(fits)
    elif method == "skovgaard":
        check_regular(fits.full)
        value, uncorrected = skovgaard_root(fits) if statistic.signed else skovgaard_lr(fits)
    elif bootstrap and method == "bartlett":
        with np.errstate(invalid="ignore", divide="ignore"):
            value = df * value / bootstrap.mean

    counted = None if method == "bartlett" else bootstrap  # Bartlett's correction takes only the resamples' mean
    if counted:
        pvalue = counted.pvalue
    elif statistic.signed:
        pvalue = _normal_pvalue(value, alternative)
    else:
        pvalue = _chi_squared_pvalue(value, df)

    return result_of_test(
        [fits.full],
        test=test,
        method=method,
        null={name: float(held_at) for name, held_at in fits.null.values.items()},
        alternative=alternative if statistic.signed else "two-sided",
        statistic=value,
        pvalue=pvalue,
        mc_se=counted.mc_se if counted else np.nan,
        replicates=counted.replicates if counted else (),
        n_resamples=n_resamples if bootstrap else 0,
        n_failed=bootstrap.n_failed if bootstrap else 0,
        uncorrected=uncorrected,
        cov_fallback=cov_fallback,
    )


def _extremeness(signed: Values, alternative: str) -> Values:
    """A signed statistic, turned so that its large values are those that favour the alternative."""
    if alternative == "less":
        return -signed
    if alternative == "greater":
        return signed
    return abs(signed)


def _normal_pvalue(signed: np.ndarray, alternative: str) -> np.ndarray:
    from scipy.special import ndtr  # slow to import

    one_tail = ndtr(-_extremeness(signed, alternative))
    return 2 * one_tail if alternative == "two-sided" else one_tail


def _chi_squared_pvalue(statistic: np.ndarray, df: int) -> np.ndarray:
    from scipy.special import chdtrc  # slow to import

    return chdtrc(df, np.maximum(statistic, 0))  # the gradient statistic can be negative
