"""All that the rest of the package knows of a model beyond its methods. A built-in one's own file registers it."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import jax

from bbsjax.models.base import Distribution, Law, unchecked
from bbsjax.models.limits import Limit
from bbsjax.models.model import Model
from bbsjax.models.regression import CoefficientMap, family_of
from bbsjax.numerics.arrays import namespace


class BuiltIn(Model):
    """Its closed forms and solvers hold for its own density alone, so a user's model cannot derive from it."""

    def __init_subclass__(cls, support: str | None = None) -> None:
        if not cls.__module__.startswith("bbsjax."):
            raise TypeError(f"{cls.__name__} cannot derive from a built-in model; derive it from bbsjax.Model")
        super().__init_subclass__(support)

    @classmethod
    def _may_be_cured(cls) -> bool:
        return False


class Ordering(NamedTuple):
    """How a mixture's components are told apart: one positive parameter is at most another."""

    low: str
    high: str
    share: str  # of the first component
    pairs: tuple[tuple[str, str], ...]  # the parameters that change places when the labels are switched

    def is_symmetric_in(self, layout: CoefficientMap) -> bool:
        """Whether some other coefficients give the same laws with their labels switched."""

        def form(name: str) -> object:
            """Its link and its terms, which have the parameter's name before a tilde. No two offsets are alike."""
            predictor = layout.varying.get(name)
            if predictor is None:
                return None
            return name if predictor.has_offset else (predictor.link, [t.partition("~")[2] for t in predictor.terms])

        share = layout.varying.get(self.share)
        if share and (share.has_offset or share.link.name not in ("logit", "probit")):
            return False
        return all(form(first) == form(second) for first, second in self.pairs)

    def applied_to(self, law: Law) -> Law:
        """The same laws, with the labels switched wherever they are out of order."""
        params = law.params
        switched = {self.share: 1 - params[self.share]}
        for first, second in self.pairs:
            switched |= {first: params[second], second: params[first]}
        is_out_of_order = params[self.low] > params[self.high]
        where = namespace(*params.values()).where
        return unchecked(law, *(where(is_out_of_order, switched[name], value)[()] for name, value in params.items()))


class ReportWords(NamedTuple):
    """What a report says about a model. Each may be empty, where there is nothing to explain."""

    title: str = ""  # what its title stands for, as in "BBS is ..."
    parameters: str = ""  # whole sentences on what its parameters mean
    penalty: str = ""  # its default penalty, as in "BBS is fitted with ..."


def _usual_distinct_values(free: tuple[str, ...]) -> int:
    return 2 if len(free) > 1 else 1


@dataclass(frozen=True)
class Entry:
    """What is known of one model. The defaults describe a user's."""

    model: type[Model]
    name: str  # in options and results
    full_name: str = ""
    title: str = ""  # in tables and legends, if not the class's name
    reserved: bool = False  # no user's class may have this name. A later model's name may already be in use.
    known_by_parameters: bool = False  # so a study's columns need not name it, as those of stored studies do not
    default_penalty: str = "none"
    # Each is f(law, n, strength, information).
    penalties: Mapping[str, Callable[..., jax.Array]] = field(default_factory=dict)
    penalised: tuple[str, ...] = ()  # the parameters on which those depend, the Jeffreys penalty apart
    published_information: Callable[..., jax.Array] | str = "fisher"  # the paper's, or the name of the kind it is
    special_cases: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # the values that give each model
    also_contains: tuple[str, ...] = ()  # as a limit, or with parameters of another meaning
    smooth_at: Mapping[str, float] | None = None  # the values that take its kink away
    smoothed_density: Callable[..., jax.Array] | None = None  # f(law, x, relative band): a faster way to round it off
    limits: Mapping[Limit, Callable[..., Distribution]] = field(default_factory=dict)  # f(limit_scale, *params)
    ordering: Ordering | None = None
    is_spike: Callable[..., jax.Array] | None = None  # f(law, data): whether a maximum must not count as one
    # For a parameter that rules out the expansions of the bias and the Bartlett factor while it is free, the reason.
    no_expansion_in: Mapping[str, str] = field(default_factory=dict)
    report_rank: int | None = None  # its place among the models that a report compares, if it is one of them
    report_words: ReportWords = field(default_factory=ReportWords)
    report_cured: bool = False  # whether a report tries its cured form too, where the failures have stopped
    line_style: int | None = None  # its place in the plots' list of line styles, if it looks the same in every plot
    unimodal: bool = False  # its likelihood, so that without late entry one start is enough
    # For these free parameters. With fewer, the law can close in on the data, and the likelihood is unbounded.
    distinct_values_needed: Callable[[tuple[str, ...]], int] = _usual_distinct_values

    @property
    def built_in(self) -> bool:
        return issubclass(self.model, BuiltIn)


MODELS: dict[str, Entry] = {}


def register(entry: Entry) -> None:
    """Make a built-in model known by its name."""
    MODELS[entry.name] = entry


def reported() -> list[Entry]:
    """The models that a report compares, in its order."""
    ranked = {entry.report_rank: entry for entry in MODELS.values() if entry.report_rank is not None}
    return [ranked[rank] for rank in sorted(ranked)]


def entry_for(model: type[Distribution]) -> Entry:
    """A built-in model's entry, or one of defaults for a user's. A regression has its family's."""
    family = family_of(model)
    for entry in MODELS.values():
        if entry.model is family:
            return entry
    return Entry(family, family.__name__)


def as_model(model: object) -> type[Model]:
    """A model's class, from its name or from the class itself."""
    if isinstance(model, str) and model.lower() in MODELS:
        return MODELS[model.lower()].model
    if not (isinstance(model, type) and issubclass(model, Model)):
        raise ValueError(f"model must be one of {tuple(sorted(MODELS))} or a subclass of bbsjax.Model, not {model!r}")
    namesake = MODELS.get(model.__name__.lower())
    if namesake and namesake.reserved and namesake.model is not model:
        raise ValueError(f"results could not tell your {model.__name__} from the built-in one; give it another name")
    return model


def is_users_model(value: object) -> bool:
    """Whether the value is the class of a model that is not built in."""
    return isinstance(value, type) and issubclass(value, Model) and not issubclass(value, BuiltIn)


def title(name: str) -> str:
    """A model's name in prose."""
    if name not in MODELS:
        return name
    return MODELS[name].title or MODELS[name].model.__name__


def titles(names: Iterable[str]) -> dict[str, str]:
    """The titles of models that stand side by side, where a user's class may have a built-in one's name."""
    plain = {name: title(name) for name in names}
    uses = Counter(plain.values())
    return {name: f"your {text}" if name not in MODELS and uses[text] > 1 else text for name, text in plain.items()}
