"""Several models fitted to the same data, for their AIC and BIC or for a test between two of them."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.batch import Batch
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.inference.fitting.fit import fit_and_warn
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.options import batch_for, check_data, options_among, problem_for, warn_of_data
from bbsjax.inference.fitting.result import Comparison
from bbsjax.likelihood.choices import Information, LinkChoice, ModelChoice, PenaltyChoice, SolverChoice, Starts
from bbsjax.models.base import Distribution, spec
from bbsjax.models.model import Model
from bbsjax.models.registry import as_model
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Problem


def compare(
    x: SampleData,
    models: Sequence[ModelChoice] = ("bs", "bbs", "gbs2"),
    *,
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
) -> Comparison:
    """Fit several models to the same data, to compare their log-likelihoods, AIC and BIC.

    ``strength`` goes only to the models with the modified Jeffreys penalty. Of a list of ``starts``, each takes its
    own laws, and of a mapping of formulas or links, those for the parameters that it has.

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``.
    models
        Two or more names or classes.
    penalty, strength, fixed, weights, censored, covariates, formula, link, information, solver, starts
        As for ``fit``, and for each model.

    Returns
    -------
    dict of FitResult
        By each model's name. It prints as a table.

    Examples
    --------
    >>> import bbsjax as bj
    >>> {name: round(float(fit.aic), 1) for name, fit in bj.compare(bj.datasets.load("adhesive")).items()}
    {'bs': 264.5, 'bbs': 260.1, 'gbs2': 262.3}
    """
    names = [models] if isinstance(models, str) else models
    options = options_among(locals())
    fits = Comparison()
    for batch, problem in _set_up_each(x, names, options, share_out_formulas=True):
        fits[problem.entry.name] = fit_and_warn(batch, problem)
    return fits


def set_up_models(
    x: SampleData, models: Sequence[ModelChoice], options: Mapping[str, object]
) -> tuple[Batch, list[Problem]]:
    """The data, and a problem for each model, checked. The models must all have any parameter that has a formula."""
    each = _set_up_each(x, models, options, share_out_formulas=False)
    if len({problem.spec.support for _, problem in each}) > 1:
        raise ValueError("a test between models needs them to have one support; compare gives the AIC of any")
    return each[0][0], [problem for _, problem in each]


def _set_up_each(
    x: SampleData, models: Sequence[ModelChoice], options: Mapping[str, object], share_out_formulas: bool
) -> list[tuple[Batch, Problem]]:
    """Each model's data and problem, checked.

    Each model takes the options, but ``strength`` goes only to those with the modified Jeffreys penalty.
    """
    families = [as_model(model) for model in models]
    own_options = {
        family: _own_formulas(family, families, options) if share_out_formulas else options for family in families
    }
    by_formula: dict[str, Batch] = {}  # models with the same formulas and support share their data

    def batch_of(family: type[Model]) -> Batch:
        key = repr((own_options[family].get("formula"), spec(family).support))
        if key not in by_formula:
            by_formula[key] = batch_for(x, {**own_options[family], "model": family})
        return by_formula[key]

    def problem_of(family: type[Model], **overrides: object) -> Problem:
        starts = _own_starts(family, families, options.get("starts", "auto"))
        batch = batch_of(family)
        chosen = {**own_options[family], "model": family, "starts": starts, **overrides}
        return problem_for(chosen, batch.kinds, batch.formulas)

    problems = [problem_of(family, strength=1.0) for family in families]
    names = {problem.entry.name for problem in problems}
    if len(problems) < 2 or len(names) < len(problems):
        raise ValueError("a comparison needs two or more different models, with different names")
    takers = [place for place, problem in enumerate(problems) if problem.penalty.kind == "modified-jeffreys"]
    # If no model takes a strength, all are offered it, so that one which would have no effect is refused.
    for place in takers or range(len(problems)):
        problems[place] = problem_of(problems[place].entry.model)
    batches = [batch_of(family) for family in families]
    for batch, problem in zip(batches, problems, strict=True):
        check_data(batch, [problem])
    warn_of_data(x, batches[0])
    return list(zip(batches, problems, strict=True))


def _own_formulas(
    family: type[Model], families: Sequence[type[Model]], options: Mapping[str, object]
) -> Mapping[str, object]:
    """The options, without the formulas and links of parameters that only the other models have."""
    foreign = {name for other in families for name in spec(other).names} - set(spec(family).names)
    own = dict(options)
    for option in ("formula", "link"):
        given = options.get(option)
        if isinstance(given, Mapping):
            own[option] = {name: value for name, value in given.items() if name not in foreign}
    if options.get("formula") and not own["formula"]:
        raise ValueError(f"formula names none of the parameters of {family.__name__}: {', '.join(spec(family).names)}")
    return own


def _own_starts(family: type[Model], families: Sequence[type[Model]], starts: object) -> object:
    """One model's share of the option ``starts``: of a list of laws, its own, or the default if it has none there."""
    if isinstance(starts, Distribution):
        starts = [starts]
    if isinstance(starts, list | tuple) and starts and all(type(law) in families for law in starts):
        return [law for law in starts if type(law) is family] or "auto"
    return starts


def loglik_difference(first: Fit, second: Fit) -> Values:
    """For each row, the first fit's log-likelihood less the second's. It is NaN unless both reached a supremum."""

    def supremum(fit: Fit) -> Values:
        return np.where(fit.reached, fit.solution.loglik, np.nan)

    return (supremum(first) - supremum(second)).ravel()
