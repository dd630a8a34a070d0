"""The list of tests of parameters, and all of them at once, from one set of fits and resamples."""

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.inference.fitting.options import options_among
from bbsjax.inference.hypothesis_tests.gradient import GRADIENT
from bbsjax.inference.hypothesis_tests.lr import LR
from bbsjax.inference.hypothesis_tests.nulls import NullValues, nested_fits_for
from bbsjax.inference.hypothesis_tests.pvalue_methods import Procedure, objection, run_tests
from bbsjax.inference.hypothesis_tests.results import HypothesisResult
from bbsjax.inference.hypothesis_tests.score import SCORE
from bbsjax.inference.hypothesis_tests.signed_lr import SIGNED_LR
from bbsjax.inference.hypothesis_tests.wald import WALD
from bbsjax.likelihood.choices import (
    Alternative,
    Information,
    LinkChoice,
    ModelChoice,
    PenaltyChoice,
    SolverChoice,
    Starts,
)
from bbsjax.numerics.keys import Seed

# An entry here gives a statistic a place in ``all_tests``, and so in the commands and in study files.
STATISTICS = {"lr": LR, "score": SCORE, "wald": WALD, "gradient": GRADIENT, "signed_lr": SIGNED_LR}


def procedures_named(pairs: Sequence[tuple[str, str]]) -> list[Procedure]:
    """The procedures for pairs of a test's name and a method, such as ("lr", "bootstrap")."""
    return [Procedure(test, STATISTICS[test], method) for test, method in pairs]


def all_tests(
    x: SampleData,
    null: NullValues,
    *,
    alternative: Alternative = "two-sided",
    n_resamples: int = 999,
    seed: Seed = 0,
    model: ModelChoice = "bbs",
    penalty: PenaltyChoice = "auto",
    strength: float = 1.0,
    fixed: Mapping[str, float] | None = None,
    weights: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    covariates: CovariateTable | None = None,
    formula: FormulaText = None,
    link: LinkChoice = None,
    information: Information = "fisher",
    solver: SolverChoice = "auto",
    starts: Starts = "auto",
) -> dict[str, HypothesisResult]:
    """Every test that is valid for this null, from one set of fits and resamples.

    It takes every method but "double-bootstrap", "lawley" and "skovgaard".

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``.
    null
        As for ``lr_test``.
    alternative
        For the signed LR tests alone.
    n_resamples
        The number of samples that a bootstrap draws.
    seed
        An integer, or a JAX key, or a key for each sample.
    model, penalty, strength, fixed, weights, censored, covariates, formula, link, information, solver, starts
        As for ``fit``.

    Returns
    -------
    dict of HypothesisResult
        By the keys "lr_bootstrap", "score_asymptotic", "signed_lr_fraser" and so on.

    Examples
    --------
    >>> import bbsjax as bj
    >>> tests = bj.all_tests(bj.datasets.load("adhesive"), {"gamma": 0.0}, n_resamples=99)
    >>> round(float(tests["lr_asymptotic"].pvalue), 4)
    0.0033
    """
    fits = nested_fits_for(x, null, options_among(locals()))
    pairs = [(test, method) for test, statistic in STATISTICS.items() for method in statistic.methods]
    valid = [procedure for procedure in procedures_named(pairs) if not objection(fits, procedure)]
    return run_tests(fits, valid, alternative, n_resamples, seed)
