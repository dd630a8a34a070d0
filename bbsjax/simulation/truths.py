"""Which of a study's outputs estimate something that its law makes known, and the true value of each."""

from collections.abc import Mapping

from bbsjax.data.covariates.design import is_intercept
from bbsjax.models.base import spec
from bbsjax.models.model import Model
from bbsjax.models.registry import MODELS
from bbsjax.numerics.inputs import as_numbers
from bbsjax.runtime.session import FittedModel
from bbsjax.simulation.arguments import StudyLaw, entry_of
from bbsjax.simulation.cell import Cell, Models
from bbsjax.simulation.columns import Columns


class Truths:
    """Finds the true value of each output that has one.

    An output is named "owner.part". A part that has a parameter's name estimates it, unless its owner is of another
    model: that model's alpha is not this one's.
    """

    def __init__(self, cell: Cell, given: Mapping[str, float] | None) -> None:
        if given is None:
            given = {}
        if not isinstance(given, Mapping) or any(as_numbers(value, name).ndim for name, value in given.items()):
            raise ValueError(f'truth must map outputs to numbers, as in {{"life": 0.5}}, not {given!r}')
        self._cell = cell
        self._given = dict(given)
        self._entry = entry_of(cell.dist)
        self._params = _true_parameters(cell.dist)
        self._terms: tuple[str, ...] = ()
        self._shapes: list[str] = []  # a regression's parameters, apart from its coefficients
        if cell.effects:  # the coefficients take the place of their parameters
            varying = cell.effects.varying(cell.dist)
            self._terms = tuple(cell.effects.coefficients)
            self._shapes = [name for name in getattr(cell.dist, "params", ()) if name not in varying]
            self._params = {name: value for name, value in self._params.items() if name not in varying}
            self._params |= cell.effects.truths(cell.dist)

    def split(self, output: str) -> tuple[str, str]:
        """An output's owner and its part, which may hold a dot if it is a term."""
        terms = [term for term in self._terms if output.endswith(f".{term}")]
        if terms:
            term = max(terms, key=len)
            return output.removesuffix(f".{term}"), term
        owner, _, part = output.rpartition(".")
        return owner, part

    def of(self, columns: Columns, models: Models) -> dict[str, float]:
        """The true values, by output, for those among these columns that have one."""
        outputs = {name.removesuffix(".low") for name in columns}
        unknown = self._given.keys() - outputs
        if unknown:
            raise ValueError(f"truth names {min(unknown)!r}, but the outputs are {', '.join(sorted(outputs))}")
        parts_of: dict[str, set[str]] = {}
        for owner, part in map(self.split, outputs):
            parts_of.setdefault(owner, set()).add(part)
        known = {}
        for output in outputs:
            owner, part = self.split(output)
            if part not in self._params:
                continue
            fitted = models.get(self._cell.procedure_of(output) or "", [])
            is_own = not self._is_foreign(owner, parts_of[owner], columns, fitted)
            if is_intercept(part) and part in self._terms:
                is_own = is_own and parts_of[owner].issuperset(self._shapes)
            # A term that multiplies the lives means the same in every model.
            multiplies = self._cell.effects is not None and self._cell.effects.is_accelerated
            is_slope = multiplies and part in self._terms and not is_intercept(part)
            if is_own or is_slope:
                known[output] = self._params[part]
        known |= {output: columns[f"{output}.truth"][0] for output in outputs if f"{output}.truth" in columns}
        return {output: float(value) for output, value in (known | self._given).items()}

    def _is_foreign(self, owner: str, parts: set[str], columns: Columns, fitted: list[FittedModel]) -> bool:
        """Whether the owner's parts may be of a model that does not hold the law. Its procedure fitted ``fitted``."""
        if self._has_foreign_parts(parts):
            return True
        if "on_kink" in parts:  # a whole fit, which names its model unless its parameters do
            if "model" in parts:
                candidates = [str(columns[f"{owner}.model"][0])]
            elif self._entry.known_by_parameters:
                return False
            else:
                candidates = [
                    name
                    for name, entry in MODELS.items()
                    if entry.known_by_parameters and parts >= {*spec(entry.model).names}
                ]
            return not any(map(self._is_or_contains_the_model, candidates))
        estimated = parts & self._params.keys()
        sources = [model for model in fitted if estimated.issubset(model.parameters)]
        return not all(self._holds_the_law(model) for model in sources)

    def _has_foreign_parts(self, parts: set[str]) -> bool:
        """Whether they have a parameter that the law lacks, or are a fit of a special case that the law is not in."""
        for entry in (entry for entry in MODELS.values() if entry.known_by_parameters):
            names = set(spec(entry.model).names)
            shared = names & self._params.keys()
            if shared and parts & (names - shared):
                return True
        nesting: dict[str, float] = {}
        for values in self._entry.special_cases.values():
            nesting |= values
        needed = {name for name, value in nesting.items() if name in self._params and self._params[name] != value}
        return "status" in parts and not needed <= parts

    def _is_or_contains_the_model(self, name: str) -> bool:
        return name == self._entry.name or (name in MODELS and self._entry.name in MODELS[name].special_cases)

    def _holds_the_law(self, model: FittedModel) -> bool:
        """Whether the study's law is one of this model's."""
        if self._cell.effects and not model.has_covariates:
            return False
        if self._is_or_contains_the_model(model.name):
            return True
        reducing = self._entry.special_cases.get(model.name)
        return reducing is not None and all(self._params.get(name) == value for name, value in reducing.items())


def _true_parameters(dist: StudyLaw) -> dict[str, float]:
    """The law's parameters, and those that make it a member of a larger model, as gamma = 0 does for a BS law."""
    if not isinstance(dist, Model):
        return {}
    name = entry_of(dist).name
    implied: dict[str, float] = {}
    for entry in MODELS.values():
        implied |= entry.special_cases.get(name, {})
    return implied | dist.params
