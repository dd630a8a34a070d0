"""The models in a report, and what it says of them. All of it comes from the registry."""

from collections.abc import Iterable, Mapping

from bbsjax.inference.fitting.options import FIT_OPTIONS
from bbsjax.models.base import spec
from bbsjax.models.registry import MODELS, reported, title
from bbsjax.runtime.precision import Values

DEFAULT_MODEL = str(FIT_OPTIONS["model"])  # what the other commands fit unless they are told


def is_mixture(model: str) -> bool:
    return MODELS[model].ordering is not None


def single_populations() -> list[str]:
    return [entry.name for entry in reported() if not is_mixture(entry.name)]


def rivals() -> list[str]:
    """The two models of the nonnested test."""
    return [entry.name for entry in reported() if entry.report_rival]


def options_for(model: str, options: Mapping[str, object]) -> dict[str, Values]:
    """The data's options for one model. Its scale and its spread take the formulas that name those of any model."""
    formula = options.get("formula")
    if not isinstance(formula, Mapping):
        return dict(options)
    own = _scale_and_spread(model)
    names = {name: own[role] for other in single_populations() for role, name in enumerate(_scale_and_spread(other))}
    for name in formula.keys() - names.keys():
        raise ValueError(f"a report's formulas are for the scale or the spread, as {', '.join(names)}; not for {name}")
    renamed = {names[name]: text for name, text in formula.items()}
    if len(renamed) < len(formula):
        raise ValueError("a report takes one formula for the scale, and one for the spread")
    return {**options, "formula": renamed}


def _scale_and_spread(model: str) -> tuple[str, str]:
    """A single population's scale, and the first of its other parameters."""
    declared = spec(MODELS[model].model)
    return str(declared.scale), next(name for name in declared.names if name != declared.scale)


def estimated(chosen: str) -> list[str]:
    """The chosen model, and then the others whose estimates are always given."""
    return [chosen, *(entry.name for entry in reported() if entry.report_estimates and entry.name != chosen)]


def explain_titles(models: Iterable[str]) -> str:
    """A sentence on what the models' short titles stand for."""
    meanings = {title(model): MODELS[model].report_words.title for model in models}
    return _parallel_clauses(meanings, verb="is")


def explain_parameters(chosen: str) -> str:
    """Sentences on the parameters in the table of estimates."""
    entries = [entry for entry in reported() if entry.name in estimated(chosen)]
    return " ".join(entry.report_words.parameters for entry in entries if entry.report_words.parameters)


def explain_penalties(models: Iterable[str]) -> str:
    """A sentence on how the models were fitted."""
    methods = {}
    for model in models:
        penalty = MODELS[model].report_words.penalty
        if penalty:
            methods["the mixture" if is_mixture(model) else title(model)] = f"with {penalty}"
    methods["the others"] = "by maximum likelihood"
    return _parallel_clauses(methods, verb="is fitted")


def _parallel_clauses(complements: dict[str, str], verb: str) -> str:
    """A sentence such as "A is x, B y, and C z.", from each subject's complement. An empty one is left out."""
    (subject, complement), *others = [pair for pair in complements.items() if all(pair)]
    clauses = [f"{subject} {verb} {complement}", *(" ".join(pair) for pair in others)]
    if others:
        clauses[-1] = f"and {clauses[-1]}"
    return f"{', '.join(clauses)}."
