"""The sentences of a report's answer. None claims more than its test shows."""

import math
import re

import numpy as np

from bbsjax.data.covariates.design import is_intercept
from bbsjax.models.registry import MODELS, title
from bbsjax.models.regression import Predictor, may_be_cured
from bbsjax.output.plots.view import extent
from bbsjax.output.text.formatting import level_text as covariate_text
from bbsjax.output.text.formatting import listed, percent, printable, rounded, setting_text
from bbsjax.readers.columns import Column
from bbsjax.readers.units import unit_in
from bbsjax.report.choice import LEVEL
from bbsjax.report.findings import Findings
from bbsjax.report.questions import GROUP, Setting
from bbsjax.runtime.notes import Code

_FEW = 20  # failures, below which the tests can detect little
_DIGITS = 3
_MOST_TERMS = 4  # of an equation in a title
_MOST_SENTENCES = 6  # of the answer. Its table has the rest.


def unit_of(column: Column) -> str:
    """That of the lives, if the file gives one."""
    return printable(column.origin.unit or unit_in(column.name))


def axis_label(column: Column) -> str:
    unit = unit_of(column)
    if "upper" in dict(column.origin.columns):
        return f"age, {unit}" if unit else "age"
    return f"{column.name}, {unit}" if unit and unit.lower() not in column.name.lower() else column.name


def level_text(share: float) -> str:
    return f"{100 * share:.6g}%"


def life_text(value: float, is_bound: bool = False) -> str:
    """A bound is rounded down, so that the text never promises more."""
    if np.isnan(value):
        return "none" if is_bound else "-"
    if value == np.inf:
        return "never reached"
    return rounded(_rounded_down(value, _DIGITS + 1) if is_bound and value > 0 else value, _DIGITS + 1)


def share_text(surviving: float, is_bound: bool = False) -> str:
    """To two digits of the share that has failed. A bound is rounded down."""
    if np.isnan(surviving):
        return "none" if is_bound else "-"
    decimals = int(np.clip(1 - math.floor(math.log10(max(100 * (1 - surviving), 1e-9))), 1, 5))
    hundredths = 100 * surviving * 10**decimals
    return f"{(math.floor(hundredths) if is_bound else round(hundredths)) / 10**decimals:.{decimals}f}%"


def _rounded_down(value: float, digits: int) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return math.floor(value / step + 1e-9) * step


def age_text(findings: Findings, value: float, is_bound: bool = False) -> str:
    """With its unit."""
    return f"{life_text(value, is_bound)} {unit_of(findings.column)}".strip()


def setting_label(findings: Findings, setting: Setting) -> str:
    return covariate_text(setting.covariates[GROUP]) if findings.is_by_group else setting_text(setting.covariates)


def model_with_parameters(findings: Findings) -> str:
    """The chosen model, with the parameters that all its units share, and the equations of the others."""
    params = findings.fit.params
    layout = findings.fit.problem.map
    values = [f"{name} = {rounded(params[name], _DIGITS)}" for name in layout.constants]
    values += [_equation(findings, predictor) for predictor in layout.varying.values()]
    return f"{title(findings.chosen)}: {', '.join(values)}"


def _equation(findings: Findings, predictor: Predictor) -> str:
    if findings.is_by_group:
        return f"{predictor.parameter} by group"
    if len(predictor.terms) > _MOST_TERMS or predictor.has_offset:
        return f"{predictor.parameter} by the formula"
    text = ""
    for term in predictor.terms:
        value = findings.fit.params[term]
        factor = "" if is_intercept(term) else " " + term_text(findings, term.removeprefix(f"{predictor.parameter}~"))
        text += f" {'-' if value < 0 else '+'} {rounded(abs(value), _DIGITS + 1)}{factor}"
    return f"{predictor.link.name} {predictor.parameter} ={text.removeprefix(' +')}"


def answer(findings: Findings) -> list[str]:
    """A sentence or two for each life and time that was asked for, at each setting that was."""
    questions = findings.questions
    count = len(findings.settings) if findings.is_by_group else len(questions.at) or 1
    paragraphs = []
    for row, setting in enumerate(findings.settings[:count]):
        where = _where(findings, setting)
        for share in questions.headline_shares:
            column = int(np.searchsorted(questions.shares, share))
            paragraphs.append(_life(findings, where, share, row, column))
        paragraphs += [_surviving(findings, where, row, column) for column in range(len(questions.times))]
    if len(paragraphs) > _MOST_SENTENCES:
        return [*paragraphs[: _MOST_SENTENCES - 1], "The page's first table has the rest."]
    return paragraphs


def _where(findings: Findings, setting: Setting) -> str:
    if not setting.covariates:
        return ""
    preposition = "in group" if findings.is_by_group else "at"
    return f" {preposition} {setting_label(findings, setting)}"


def _life(findings: Findings, where: str, share: float, row: int, column: int) -> str:
    confidence = f"With {level_text(findings.questions.level)} confidence"
    life = f"the {level_text(share)} life{where}"
    bound = findings.bounds.lives[row, column]
    estimate = findings.estimates.lives[row, column]
    if np.isnan(bound):
        promise = f"The data set no lower bound on {life}."
    elif bound == np.inf:
        return f"{confidence}, fewer than {level_text(share)} of the units{where} will ever fail."
    else:
        promise = f"{confidence}, {life} is at least {age_text(findings, bound, is_bound=True)}."
    if estimate == np.inf:
        return f"{promise} By the best estimate, so many never fail."
    return promise if np.isnan(estimate) else f"{promise} The best estimate is {age_text(findings, estimate)}."


def _surviving(findings: Findings, where: str, row: int, column: int) -> str:
    age = f"{rounded(findings.questions.times[column], 9)} {unit_of(findings.column)}".strip()
    bound = findings.bounds.surviving[row, column]
    estimate = f"The best estimate is {share_text(findings.estimates.surviving[row, column])}."
    if np.isnan(bound):
        return f"The data set no lower bound on the share of the units{where} that reach {age}. {estimate}"
    confidence = f"With {level_text(findings.questions.level)} confidence"
    return f"{confidence}, at least {share_text(bound, is_bound=True)} of the units{where} reach {age}. {estimate}"


def basis(findings: Findings) -> list[str]:
    """What the answer rests on."""
    return [*_model(findings), *_populations(findings), *_effects(findings), *_common_shape(findings)]


def _model(findings: Findings) -> list[str]:
    chosen = findings.chosen
    name = MODELS[chosen].full_name
    subject = f"the {name.replace(' with', ' model with')}" if " with" in name else f"the {name} model"
    if findings.fit.solution.limit:
        subject += ", in a limiting form"
    accepted = findings.choice.accepted
    if findings.questions.names_the_model:
        fits = (
            "The data are consistent with it." if accepted else "The data reject it, so do not rely on these figures."
        )
        return [f"These figures assume {subject}, as you asked.", fits]
    has_free = any(np.isfinite(bounds).any() for bounds in findings.model_free)
    or_free = ", or the one that assumes no model if that is lower" if has_free else ""
    if not accepted:
        return [
            f"No model fits these data. The estimates are from the closest, {subject}, so take them as rough.",
            f"Each bound is that model's{or_free}.",
        ]
    others = [title(model) for model in accepted[1:]]
    if not others:
        return [
            f"The estimates are from {subject}, the only one that the data support.",
            f"Each bound is that model's{or_free}.",
        ]
    return [
        f"The estimates are from {subject}, which fits best.",
        f"The data are also consistent with {listed(others)}, so each bound is the lowest of those models'{or_free}.",
    ]


def _populations(findings: Findings) -> list[str]:
    params = findings.fit.params
    if may_be_cured(findings.fit.dist) and 0 < params.get("cured", 0) < 1:
        return [f"By that model only {percent(1 - params['cured'])} of the units ever fail, so it has no wear-out."]
    ordering = MODELS[findings.chosen].ordering
    if ordering is None:
        return []
    medians = [age_text(findings, params[name]) for name in (ordering.low, ordering.high)]
    return [
        f"The mixture gives {percent(params[ordering.share])} of the units a median of {medians[0]} and the rest "
        f"one of {medians[1]}, which does not prove that there are two kinds of unit."
    ]


def p_text(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"


def term_text(findings: Findings, term: str) -> str:
    """A coefficient's name, in words."""
    parameter, _, own = term.rpartition("~") if re.match(r"\w+~", term) else ("", "", term)
    if level := re.fullmatch(r"(.*?)\[(?:T\.)?(.*)\]", own, re.DOTALL):
        own = f"{level[1]} {level[2]}"
    elif inner := re.fullmatch(r"I\((.*)\)", own, re.DOTALL):
        own = inner[1]
    leader = findings.fit.problem.map.leader
    return printable(own if not parameter or (leader and parameter == leader.parameter) else f"{own}, for {parameter}")


def _effects(findings: Findings) -> list[str]:
    clear = []
    unclear = []
    for terms, pvalue in findings.effects.items():
        subject = term_text(findings, terms[0]) if len(terms) == 1 else "the terms together"
        evidence = f"{'the group' if findings.is_by_group else subject} ({p_text(pvalue)})"
        if pvalue <= LEVEL:
            clear.append(evidence)
        elif pvalue > LEVEL:  # and so is not NaN
            unclear.append(evidence)
    sentences = []
    if clear:
        sentences.append(f"Life depends on {listed(clear)}.")
    if unclear:
        sentences.append(f"There is no clear effect of {listed(unclear)}.")
    return sentences


def _common_shape(findings: Findings) -> list[str]:
    test = findings.choice.shape_test
    if test is None:
        return []
    kind = "group" if findings.is_by_group else "setting"
    if np.isnan(test.pvalue):
        return [f"The data are too few to test whether each {kind} has the same scatter, so that is assumed."]
    if test.varies:
        return [
            f"The scatter differs from {kind} to {kind} ({p_text(test.pvalue)}), and the figures allow for that. So no "
            f"one factor turns the lives in one {kind} into another's, and the failures may have different causes."
        ]
    return [
        f"The scatter does not clearly differ from {kind} to {kind} ({p_text(test.pvalue)}), so they share one shape, "
        f"and one factor turns all the lives in one {kind} into another's."
    ]


def cautions(findings: Findings) -> list[str]:
    sample = findings.choice.sample
    found = _beyond_the_data(findings)
    found += [f"Note that {setting.beyond}" for setting in findings.settings if setting.beyond]
    if findings.choice.failures < _FEW:
        kind = "failures" if sample.censored.any() else "values"
        found.append(f"With only {findings.choice.failures:.0f} {kind}, a wrong model could well pass its test.")
    if findings.groups:
        found.append(
            f"All of this pools the {len(findings.groups.labels):,} groups, which are too many to answer for each."
        )
    if findings.empirical.note and not findings.design:
        found.append(findings.empirical.note)
    if any(note.code is Code.LATE_ENTRY for note in findings.notes):
        found.append("Few units were watched while young, so the early lives rest on the model alone.")
    return found


def _beyond_the_data(findings: Findings) -> list[str]:
    """The figures of the first sentences that no unit's own record bears on."""
    if findings.design:
        return []
    sample = findings.choice.sample
    questions = findings.questions
    youngest, oldest = extent(sample)
    earliest = max(sample.part("entry").min(), youngest if sample.left_censored.any() else 0)
    ages = {
        f"the {level_text(share)} life": age
        for share, age in zip(questions.shares, findings.estimates.lives[0], strict=True)
    }
    ages |= {f"the age {rounded(time, 9)}": time for time in questions.times}
    places = {
        "beyond the longest time observed": [name for name, age in ages.items() if age > oldest],
        "before the first entry, limit or inspection": [name for name, age in ages.items() if age < earliest],
    }
    sentences = []
    for place, names in places.items():
        if names:
            subject = listed(names)
            verbs = ("lies", "rests") if len(names) == 1 else ("lie", "rest")
            models = "the model" if len(findings.by_model) == 1 else "the models"
            sentences.append(
                f"{subject[0].upper()}{subject[1:]} {verbs[0]} {place}, and so {verbs[1]} on {models} alone."
            )
    return sentences


def rounding(findings: Findings) -> str | None:
    """The first warning that the values are coarsely rounded."""
    return next((note.words for note in findings.notes if note.code is Code.ROUNDING), None)
