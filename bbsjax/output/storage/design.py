"""A regression's design as JSON values. It holds the terms too, so that opening it needs no formula.

In version 4, the transforms learnt from every row of the batch once, whatever its count, and a fit in that version
keeps them so. Version 5 may add "pooled", which is false where they learnt from one sample's units instead, and
"own_terms", for a design with rows of count 0.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bbsjax.data.covariates.columns import Covariate
from bbsjax.data.covariates.counts import as_counts
from bbsjax.data.covariates.design import Design
from bbsjax.data.covariates.formula import check_size


def needs_counts(design: Design) -> bool:
    """Whether version 4 cannot express it."""
    return not design.pooled or design.own_terms is not None


def stored_design(design: Design) -> dict[str, Any]:
    covariates = {name: covariate._asdict() for name, covariate in design.covariates.items()}
    stored = {"formula": design.formula, "columns": list(covariates), "covariates": covariates, "terms": design.terms}
    if not needs_counts(design):
        return stored
    return stored | {"pooled": design.pooled, "own_terms": design.own_terms}


def read_design(fit: Mapping[str, Any]) -> Design:
    """That of a stored fit, whose "terms" give their order, which the keys of a JSON object need not keep."""

    def covariate(values: Any, levels: Any) -> Covariate:
        return Covariate(np.array(values, float)) if levels is None else Covariate(np.array(values, int), tuple(levels))

    def in_order(terms: Mapping[str, Any]) -> dict[str, np.ndarray]:
        return {name: np.array(terms[name], float) for name in fit["terms"]}

    stored = fit["design"]
    check_size(dict.fromkeys(fit["terms"], 1))
    covariates = {name: covariate(**stored["covariates"][name]) for name in stored["columns"]}
    terms = in_order(stored["terms"])
    if not terms:
        raise ValueError("its design has no term")
    n = next(iter(terms.values())).shape[-1]
    weights = None if fit["weights"] is None else np.array(fit["weights"], float).reshape(*fit["shape"], n)
    counts = as_counts(weights, n)
    if "pooled" not in stored:
        return Design(stored["formula"], covariates, terms, counts, pooled=True)
    own_terms = None if stored["own_terms"] is None else in_order(stored["own_terms"])
    return Design(stored["formula"], covariates, terms, counts, bool(stored["pooled"]), own_terms)
