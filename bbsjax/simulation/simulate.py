"""A Monte Carlo study of one law and one sample size."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from bbsjax.data.arguments import CovariateTable
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.data.stopping import CensoringChoice, Stopping
from bbsjax.inference.fitting.fit import fit
from bbsjax.likelihood.choices import LinkChoice
from bbsjax.models.consistency import contradiction
from bbsjax.models.model import Model, gives
from bbsjax.models.registry import BuiltIn, is_users_model, titles
from bbsjax.numerics.inputs import check_count
from bbsjax.numerics.keys import Seed
from bbsjax.runtime.notes import Code, warn
from bbsjax.simulation.arguments import Procedure, Procedures, SchedulerChoice, StudyLaw, entry_of
from bbsjax.simulation.cell import MAX_REPLICATIONS, Cell, Chunk, Models
from bbsjax.simulation.columns import Columns
from bbsjax.simulation.dispatch import run_cells
from bbsjax.simulation.effects import Effects
from bbsjax.simulation.folder import Folder
from bbsjax.simulation.summary import Figure, StudySummary
from bbsjax.simulation.truths import Truths

LEVELS = (0.1, 0.05, 0.01)
_MAX_KEPT = 20_000_000
_DROPPED = (
    "run[{!r}] fits a model without the study's covariates. Use partial(bbsjax.fit, model=...) or the like, or give "
    "your function the arguments covariates and formula, and pass them on. If you mean to leave them out, give it "
    "those arguments all the same."
)


@dataclass(frozen=True, eq=False, repr=False)
class SimulationResult:
    """What ``simulate`` returns. It prints as a table, and ``pandas.DataFrame`` takes ``summary`` or ``columns``.

    Attributes
    ----------
    dist, n, replications
        As they were given.
    summary
        The columns output, quantity, level, truth, value, mc_se, used and left_out, with a row for each figure.
    """

    dist: StudyLaw
    n: int
    replications: int
    summary: Columns
    _columns: Columns | None
    _notes: list[str]
    _effects: Effects | None = None
    _fitted: Mapping[str, tuple[str, ...]] | None = None  # by output, the names of the models that were fitted
    _stopping: Stopping | None = None

    @property
    def columns(self) -> Columns:
        """Every output, with a row for each replication."""
        if self._columns is None:
            raise ValueError("this study kept only its summary; run it with keep=True")
        return self._columns

    def __repr__(self) -> str:
        from bbsjax.output.text.studies import describe_simulation

        return describe_simulation(
            self.dist,
            self.n,
            self.replications,
            self.summary,
            fitted_models(self),
            self._notes,
            self._effects,
            self._stopping,
        )


def design_of(study: SimulationResult) -> tuple[Effects | None, Stopping | None]:
    """A study's covariates and its censoring, for the package's own use."""
    return study._effects, study._stopping


def fitted_models(study: SimulationResult) -> list[str]:
    """For each row of the summary, the models that its procedure fitted, in words. Empty where it fitted none."""
    fitted = study._fitted or {}
    words = titles([entry_of(study.dist).name, *chain.from_iterable(fitted.values())])
    return [", ".join(words[name] for name in fitted.get(output, ())) for output in study.summary["output"]]


def fits_another_model(study: SimulationResult) -> bool:
    """Whether some procedure fitted a model that is not the one from which the samples were drawn."""
    fitted = study._fitted or {}
    own = entry_of(study.dist).name
    return any(name != own for name in chain.from_iterable(fitted.values()))


class Gatherer:
    """Builds one cell's result from its chunks."""

    def __init__(
        self, cell: Cell, keep: bool, levels: Sequence[float] = LEVELS, truth: Mapping[str, float] | None = None
    ) -> None:
        if keep and cell.replications > _MAX_KEPT:
            raise ValueError(f"at most {_MAX_KEPT:,} replications are kept in memory; use keep=False for the summary")
        self._cell = cell
        self._summary = StudySummary(levels, Truths(cell, truth))
        self._models: Models | None = None
        self._kept: list[Columns] | None = [] if keep else None
        self._notes: dict[str, str] = {}

    def add(self, chunk: Chunk) -> None:
        if self._models is None:
            self._models = {**self._cell.named_models(), **(chunk.models or {})}
        self._summary.add(chunk.columns, self._models)
        first, last = chunk.columns["replication"][[0, -1]]
        for name, note in chunk.notes.items():
            self._notes.setdefault(name, f"{name} first warned in replications {first:,} to {last:,}: {note}")
        if self._kept is not None:
            self._kept.append(chunk.columns)

    def result(self) -> SimulationResult:
        cell = self._cell
        figures = self._summary.figures()
        return SimulationResult(
            dist=cell.dist,
            n=cell.n,
            replications=cell.replications,
            summary={field: np.array([getattr(figure, field) for figure in figures]) for field in Figure._fields},
            _columns=self._joined_columns(),
            _notes=self._all_notes(figures),
            _effects=cell.effects,
            _fitted={figure.output: self._model_names(figure) for figure in figures},
            _stopping=cell.stopping,
        )

    def _joined_columns(self) -> Columns | None:
        if not self._kept:
            return None
        return {name: np.concatenate([chunk[name] for chunk in self._kept]) for name in self._kept[0]}

    def _all_notes(self, figures: list[Figure]) -> list[str]:
        notes = []
        left_out = {figure.output: figure.left_out for figure in figures if figure.left_out}
        if left_out:
            counts = ", ".join(f"{output} ({count:,})" for output, count in left_out.items())
            notes.append(f"Replications with no finite, converged value are left out of the figures of {counts}.")
        notes += self._notes.values()
        for name, models in (self._models or {}).items():
            if self._cell.drops_covariates(name, models):
                notes.append(_DROPPED.format(name))
        return notes

    def _model_names(self, figure: Figure) -> tuple[str, ...]:
        """The models that were fitted by the procedure behind this figure."""
        column = figure.output
        if figure.quantity == "count":  # whose output is "column=label"
            column, _, _ = column.partition("=")
        procedure = self._cell.procedure_of(column) or ""
        models = (self._models or {}).get(procedure, [])
        return tuple(dict.fromkeys(model.name for model in models))


def simulate(
    dist: StudyLaw,
    n: int,
    replications: int = 5000,
    *,
    seed: Seed = 0,
    run: Procedures | None = None,
    covariates: CovariateTable | None = None,
    formula: FormulaText = None,
    link: LinkChoice = None,
    coefficients: Mapping[str, float] | None = None,
    censoring: CensoringChoice = None,
    failures: int | None = None,
    levels: Sequence[float] = LEVELS,
    truth: Mapping[str, float] | None = None,
    keep: bool = True,
    out: str | os.PathLike[str] | None = None,
    scheduler: SchedulerChoice = "threads",
    chunk_size: int | None = None,
) -> SimulationResult:
    """Draw samples of size n, run procedures on them, and summarise the results with their Monte Carlo errors.

    Parameters
    ----------
    dist
        A law of a built-in model or your own, or any other with a ``ppf``, such as a frozen one from ``scipy.stats``.
    n, replications
        The size of a sample, and the number of samples.
    seed
        An integer or a JAX key. It settles the samples and all their resamples.
    run
        Procedures by name; by default, the fit of ``dist``'s own model. Each takes a batch with a sample in each row.
        It returns a fit, a test, a (low, high) pair, an array with a value for each row, or a dict of these. If it
        has a ``seed`` argument, it gets a JAX key for each row.
    covariates, formula, link
        The design that every sample shares, as for ``fit``. The package's own procedures are given them, and so are
        yours if they have arguments of those names. One that has not, and fits a model without them, draws a warning.
    coefficients
        Each term's true effect on the log of ``dist``'s scale, or on the link of the parameter that its formula is for.
        That of a term which is left out is 0.
    censoring, failures
        Units are right-censored at a stop time, at one for each unit, or at draws from a law of censoring times; or the
        test stops at this failure. With both, it is whichever comes first. Procedures then get a ``Lifetimes``.
    levels
        A p-value rejects at each of these that it does not exceed.
    truth
        True values by output, for bias, MSE and coverage. Those of ``dist``'s parameters are known already, unless the
        procedure fits another model.
    keep
        Whether to keep every replication's results. Without them, memory does not grow with the study.
    out
        A folder in which finished chunks are saved. The same call resumes from it, once your own procedures have
        given a few of its saved rows again. One run at a time can write to it.
    scheduler
        "threads", "devices" (all of JAX's local devices), a Dask client, or a Dask scheduler's address.
    chunk_size
        The replications in a chunk, which is split if it would pass a million of them or ten million values.
        Neither it nor the scheduler changes any draw.

    Returns
    -------
    SimulationResult
        Its ``summary`` has bias, MSE, rejection rates and coverage. ``table`` lays it out for a paper.

    Examples
    --------
    >>> import bbsjax as bj
    >>> study = bj.simulate(bj.BS(0.5, 1), 20, 4000, run={"mean": lambda x: x.mean(axis=1)}, truth={"mean": 1.125})
    >>> study.summary["quantity"].tolist(), study.summary["value"].round(2).tolist()[2]
    (['mean', 'bias', 'mse'], 0.02)
    """
    if run is None:
        run = {"fit": _default_fit(dist)}
    cell = Cell.checked(dist, n, replications, seed, run, covariates, formula, coefficients, link, censoring, failures)
    gatherer = Gatherer(cell, keep, levels, truth)
    size = None if chunk_size is None else check_count(chunk_size, "chunk_size", 1, MAX_REPLICATIONS)
    folder = None if out is None else Folder(out, {"kind": "simulate", "cells": [cell.description]})
    _warn_if_inconsistent(dist)
    with folder or nullcontext():
        run_cells([cell], lambda _, chunk: gatherer.add(chunk), folder, scheduler, size)
    result = gatherer.result()
    if result._notes:
        warn(Code.STUDY, " ".join(result._notes))
    return result


def _default_fit(dist: StudyLaw) -> Procedure:
    """The fit of the law's own model, or of the default model to another library's law."""
    if isinstance(dist, BuiltIn):
        return partial(fit, model=entry_of(dist).name)
    if isinstance(dist, Model):
        return partial(fit, model=type(dist))
    return fit


def _warn_if_inconsistent(dist: StudyLaw) -> None:
    """A user's model may draw from one law, and have the density of another."""
    if isinstance(dist, Model) and is_users_model(type(dist)) and gives(dist, "log_density"):
        words = contradiction(dist)
        if words:
            warn(Code.MODEL, f"In your model, {words}.")
