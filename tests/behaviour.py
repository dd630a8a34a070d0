"""What a fit or a test does for its user, as plain values that ``==`` can compare.

Two results with the same ``to_dict()`` may still differ in whatever that leaves out. So round trips compare this.
"""

import json
import math
import warnings

import numpy as np
import pytest

import bbsjax as bj

FIT_FIELDS = (
    *("model", "n", "params", "se", "cov", "cov_fallback", "loglik", "objective", "aic", "bic"),
    *("status", "success", "on_kink", "n_maxima"),
)
SHARED_FIELDS = ("models", "options", "n", "statistic", "n_resamples", "n_failed", "mc_se")
TEST_FIELDS = ("test", "method", "null", "alternative", "pvalue", "uncorrected", "cov_fallback", "modes", "dip_pvalue")
NONNESTED_FIELDS = ("pvalues", "level", "outcome", "selected")


def behaviour(result):
    """A dict of JSON values: the fields, text and table, and for a fit its laws, residuals and Wald intervals.

    A call that warns has the warnings beside its value, and one that raises ValueError has the message.
    """
    if isinstance(result, bj.FitResult):
        fields = FIT_FIELDS
    elif isinstance(result, bj.NonnestedResult):
        fields = SHARED_FIELDS + NONNESTED_FIELDS
    else:
        fields = SHARED_FIELDS + TEST_FIELDS
    found = {name: plain(getattr(result, name)) for name in fields}
    found["text"] = str(result)
    found["table"] = plain(dict(bj.table(result)))
    found["markdown"] = _outcome(lambda: bj.table(result).to_markdown())
    if isinstance(result, bj.FitResult):
        found["order"] = list(result.params)
        found["dist"] = _outcome(lambda: _law(result.dist))
        found["residuals"] = _outcome(result.residuals)
        found["wald"] = _outcome(lambda: result.confint(method="wald"))
        found["at"] = _outcome(lambda: _law(result.at(_new_covariates(result))))
    return found


def through_json(result, model=None):
    """The result as it comes back from strict JSON text, whose objects need not keep their keys in order."""
    text = json.dumps(result.to_dict(), allow_nan=False, sort_keys=True)
    return bj.from_dict(json.loads(text), model)


def assert_behaves_alike(first, second):
    """Exactly, and as ``==`` says."""
    assert behaviour(first) == behaviour(second)
    assert first == second


def assert_survives_storage(result, model=None):
    """A user's model is needed for the laws of its fit."""
    assert_behaves_alike(through_json(result, model), result)


def approximately(values, rel, abs=1e-12):
    """Plain values, of which each float is equal to any number within the tolerance."""
    if isinstance(values, dict):
        return {key: approximately(item, rel, abs) for key, item in values.items()}
    if isinstance(values, list):
        return [approximately(item, rel, abs) for item in values]
    return pytest.approx(values, rel=rel, abs=abs) if isinstance(values, float) else values


def plain(value):
    """Arrays and tuples become lists. NaN, which equals nothing, and the infinities become their names."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value


def _outcome(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bj.FitWarning)
        try:
            outcome = {"value": plain(call())}
        except ValueError as error:
            outcome = {"refused": str(error)}
    if caught:
        outcome["warnings"] = [str(warning.message) for warning in caught]
    return outcome


def _law(law):
    life = law.ppf(0.3)
    return {"kind": type(law).__name__, "life": life, "logsf": law.logsf(1.5 * life)}


def _new_covariates(result):
    """Two rows: the first that was fitted, and one between it and the last. Only the stored form lists them."""
    design = result.to_dict().get("design")
    if design is None:
        return {}
    new = {}
    for name, covariate in design["covariates"].items():
        first, last = np.ravel(covariate["values"])[[0, -1]]
        if covariate["levels"] is None:
            new[name] = [first, 0.75 * first + 0.25 * last]
        else:
            new[name] = [covariate["levels"][first], covariate["levels"][last]]
    return new
