from dataclasses import replace

from bbsjax.models.registry import MODELS, ReportWords
from bbsjax.report import models


def test_the_report_explains_the_models_that_it_fitted():
    single = models.single_populations()
    assert single == ["bs", "bbs", "gbs2", "weibull", "lognormal"]
    assert models.explain_titles(single) == (
        "BS is the Birnbaum-Saunders model, BBS the bimodal Birnbaum-Saunders model, "
        "and GBS2 a generalised Birnbaum-Saunders model."
    )
    assert models.explain_penalties([*single, "bs-mixture"]) == (
        "BBS is fitted with the modified Jeffreys penalty of Fonseca & Cribari-Neto (2018), "
        "the mixture with a small penalty on the ratio of its alphas, and each other model by maximum likelihood."
    )
    assert "Weibull's scale" in models.explain_parameters("weibull")
    assert "Weibull's scale" not in models.explain_parameters("bs")


def test_an_entry_in_the_registry_is_enough_to_be_reported(monkeypatch):
    words = ReportWords(title="a new law", parameters="Its k is a count.")
    entry = replace(MODELS["weibull"], name="new", title="New", report_rank=99, report_words=words)
    monkeypatch.setitem(MODELS, "new", replace(entry, report_cured=True))
    assert models.single_populations()[-1] == "new"
    assert models.cure_models() == ["weibull-cure", "lognormal-cure", "new-cure"]
    assert models.explain_titles(models.single_populations()).endswith("model, and New a new law.")
    assert models.explain_parameters("new") == "Its k is a count."
