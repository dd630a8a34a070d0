"""The models in a report, and what it says of them. All of it comes from the registry."""

from collections.abc import Collection, Iterable, Mapping

from bbsjax.inference.fitting.options import FIT_OPTIONS
from bbsjax.models.base import spec
from bbsjax.models.registry import MODELS, reported, title
from bbsjax.runtime.precision import Values

DEFAULT_MODEL = str(FIT_OPTIONS["model"])  # what the other commands fit unless they are told


def is_mixture(model: str) -> bool:
    return MODELS[model].ordering is not None


def single_populations() -> list[str]:
    return [entry.name for entry in reported() if not is_mixture(entry.name)]


def mixtures() -> list[str]:
    return [entry.name for entry in reported() if is_mixture(entry.name)]


def cure_models() -> list[str]:
    return [f"{entry.name}-cure" for entry in reported() if entry.report_cured]


def options_for(model: str, options: Mapping[str, object]) -> dict[str, Values]:
    """The data's options for one model. Its scale and its spread take the formulas that name those of any model."""
    formula = options.get("formula")
    if not isinstance(formula, Mapping):
        return dict(options)
    own = _scale_and_spread(model)
    names: dict[str, str] = {}
    for other in (*single_populations(), model):
        names |= dict(zip(_scale_and_spread(other), own, strict=False))
    for name in formula.keys() - names.keys():
        raise ValueError(f"a report's formulas are for the scale or the spread, as {', '.join(names)}; not for {name}")
    renamed = {names[name]: text for name, text in formula.items()}
    if len(renamed) < len(formula):
        raise ValueError("a report takes one formula for the scale, and one for the spread")
    return {**options, "formula": renamed}


def _scale_and_spread(model: str) -> list[str]:
    """A model's scale, and the first of its other parameters, as far as it has them."""
    declared = spec(MODELS[model].model)
    others = [name for name in declared.names if name not in (declared.scale, "cured")]
    return [declared.scale, *others[:1]] if declared.scale else []


def with_varying_spread(model: str, options: Mapping[str, object]) -> dict[str, Values] | None:
    """The options with the scale's formula for the spread too, or None if the model has no spread."""
    formula = str(options["formula"])
    if len(_scale_and_spread(model)) < 2 or "offset(" in formula:
        return None
    return {**options, "formula": dict.fromkeys(_scale_and_spread(DEFAULT_MODEL), formula)}


def explain_titles(models: Iterable[str]) -> str:
    """A sentence on what the models' short titles stand for."""
    meanings = {title(model): MODELS[model].report_words.title for model in models}
    return _parallel_clauses(meanings, verb="is")


def explain_parameters(model: str) -> str:
    """Sentences on the parameters in the table of estimates."""
    plain = model.removesuffix("-cure")
    cured = "" if plain == model else " That is among the units that fail, and cured is the share that never does."
    return MODELS[plain].report_words.parameters + cured


def explain_penalties(models: Collection[str]) -> str:
    """A sentence on how the models were fitted."""
    methods = {}
    for model in models:
        penalty = MODELS[model].report_words.penalty
        if penalty:
            methods["the mixture" if is_mixture(model) else title(model)] = f"with {penalty}"
    if len(methods) < len(models):
        methods["each other model" if methods else "Each model"] = "by maximum likelihood"
    return _parallel_clauses(methods, verb="is fitted")


def _parallel_clauses(complements: dict[str, str], verb: str) -> str:
    """A sentence such as "A is x, B y, and C z.", from each subject's complement. An empty one is left out."""
    pairs = [pair for pair in complements.items() if all(pair)]
    if not pairs:
        return ""
    (subject, complement), *others = pairs
    clauses = [f"{subject} {verb} {complement}", *(" ".join(pair) for pair in others)]
    if others:
        clauses[-1] = f"and {clauses[-1]}"
    sentence = ", ".join(clauses)
    return f"{sentence[0].upper()}{sentence[1:]}."
