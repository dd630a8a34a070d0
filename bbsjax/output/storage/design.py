"""A regression's design as JSON values. It holds the terms too, so that opening it needs no formula.

In version 4, the transforms learnt from every row of the batch once, whatever its count, and a fit in that version
keeps them so. Version 5 may add "pooled", which is false where they learnt from one sample's units instead, and
"own_terms", for a design with rows of count 0. It may also add "layout", which says which of the columns are the
terms and the offset of each formula, where there is more than one formula's terms. "terms" then has the offsets too.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.covariates.columns import Covariate, Level
from bbsjax.data.covariates.counts import as_counts
from bbsjax.data.covariates.design import Design, Terms
from bbsjax.data.covariates.formula import FormulaTerms, check_size
from bbsjax.output.storage.formats import Stored


def _has_counts(design: Design) -> bool:
    return not design.pooled or design.own_columns is not None


def _has_layout(design: Design) -> bool:
    return any(formula.parameter or formula.offset for formula in design.layout)


def is_beyond_version_4(design: Design) -> bool:
    return _has_counts(design) or _has_layout(design)


def stored_design(design: Design) -> dict[str, object]:
    stored: dict[str, object] = {
        "formula": design.formula,
        "columns": list(design.covariates),
        "covariates": {name: covariate._asdict() for name, covariate in design.covariates.items()},
        "terms": design.columns,
    }
    if _has_layout(design):
        stored["layout"] = [formula._asdict() for formula in design.layout]
    if _has_counts(design):
        stored["pooled"] = design.pooled
        stored["own_terms"] = design.own_columns
    return stored


def read_design(fit: Stored) -> Design:
    """The design of a stored fit."""
    stored = fit["design"]
    # The lists give the order, which the keys of a JSON object need not keep.
    parts = stored.get("layout") or [{"parameter": None, "terms": fit["terms"], "offset": None}]
    layout = tuple(FormulaTerms(part["parameter"], tuple(part["terms"]), part["offset"]) for part in parts)
    term_names = [name for part in layout for name in part.terms]
    check_size(dict.fromkeys(term_names, 1))
    term_names += [part.offset for part in layout if part.offset]
    formula = stored["formula"]
    if isinstance(formula, dict):
        formula = {str(part.parameter): formula[part.parameter] for part in layout}
    covariates = {name: _read_covariate(**stored["covariates"][name]) for name in stored["columns"]}
    terms = _read_terms(stored["terms"], term_names)
    if not terms:
        raise ValueError("its design has no term")
    n = next(iter(terms.values())).shape[-1]
    weights = None if fit["weights"] is None else np.array(fit["weights"], float).reshape(*fit["shape"], n)
    counts = as_counts(weights, n)
    if "pooled" not in stored:
        return Design(formula, covariates, terms, layout, counts, pooled=True)
    own_terms = None if stored["own_terms"] is None else _read_terms(stored["own_terms"], term_names)
    return Design(formula, covariates, terms, layout, counts, bool(stored["pooled"]), own_terms)


def _read_covariate(values: ArrayLike, levels: Sequence[Level] | None) -> Covariate:
    if levels is None:
        return Covariate(np.array(values, float))
    return Covariate(np.array(values, int), tuple(levels))


def _read_terms(terms: Stored, names: Sequence[str]) -> Terms:
    return {name: np.array(terms[name], float) for name in names}
