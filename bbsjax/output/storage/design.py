"""A regression's design as JSON values. It holds the terms too, so that opening it needs no formula.

In version 4, the transforms learnt from every row of the batch once, whatever its count, and a fit in that version
keeps them so. Version 5 may add "pooled", which is false where they learnt from one sample's units instead, and
"own_terms", for a design with rows of count 0.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.covariates.columns import Covariate, Level
from bbsjax.data.covariates.counts import as_counts
from bbsjax.data.covariates.design import Design, Terms
from bbsjax.data.covariates.formula import check_size
from bbsjax.output.storage.formats import Stored


def needs_counts(design: Design) -> bool:
    """Whether the rows' counts have changed the design, so that version 4 cannot express it."""
    return not design.pooled or design.own_terms is not None


def stored_design(design: Design) -> dict[str, object]:
    stored: dict[str, object] = {
        "formula": design.formula,
        "columns": list(design.covariates),
        "covariates": {name: covariate._asdict() for name, covariate in design.covariates.items()},
        "terms": design.terms,
    }
    if needs_counts(design):
        stored["pooled"] = design.pooled
        stored["own_terms"] = design.own_terms
    return stored


def read_design(fit: Stored) -> Design:
    """The design of a stored fit."""
    stored = fit["design"]
    term_names = fit["terms"]  # in their order, which the keys of a JSON object need not keep
    check_size(dict.fromkeys(term_names, 1))
    covariates = {name: _read_covariate(**stored["covariates"][name]) for name in stored["columns"]}
    terms = _read_terms(stored["terms"], term_names)
    if not terms:
        raise ValueError("its design has no term")
    n = next(iter(terms.values())).shape[-1]
    weights = None if fit["weights"] is None else np.array(fit["weights"], float).reshape(*fit["shape"], n)
    counts = as_counts(weights, n)
    if "pooled" not in stored:
        return Design(stored["formula"], covariates, terms, counts, pooled=True)
    own_terms = None if stored["own_terms"] is None else _read_terms(stored["own_terms"], term_names)
    return Design(stored["formula"], covariates, terms, counts, bool(stored["pooled"]), own_terms)


def _read_covariate(values: ArrayLike, levels: Sequence[Level] | None) -> Covariate:
    if levels is None:
        return Covariate(np.array(values, float))
    return Covariate(np.array(values, int), tuple(levels))


def _read_terms(terms: Stored, names: Sequence[str]) -> Terms:
    return {name: np.array(terms[name], float) for name in names}
