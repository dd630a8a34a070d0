"""What a report is asked, and the settings of any covariates or groups at which it answers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bbsjax.data.covariates.columns import Level
from bbsjax.data.covariates.design import Design
from bbsjax.output.plots.regression import Sweep
from bbsjax.readers.columns import Column

GROUP = "group"  # the covariate that stands for the groups, whatever their column's name
MOST_SETTINGS = 20
USUAL_SHARES = (0.01, 0.1, 0.5)
EARLY_SHARES = (0.001, 0.01, 0.1)  # in their place, where few units have failed
_USUAL_SHARE = 0.1
_LISTED = 8  # with more tested values of a covariate than this, the settings are its quartiles

CovariateValues = Mapping[str, Level]  # one of each covariate


class Questions(NamedTuple):
    models: tuple[str, ...] = ()  # to choose among. With none, the report picks its own candidates.
    level: float = 0.95
    lives: tuple[float, ...] = ()  # as the shares that have failed
    times: tuple[float, ...] = ()
    at: tuple[CovariateValues, ...] = ()
    resamples: int = 999
    seed: int = 0
    usual_lives: tuple[float, ...] = USUAL_SHARES  # which are bounded if none is asked for

    @property
    def shares(self) -> np.ndarray:
        """Those whose lives are bounded, in order."""
        return np.unique(self.lives or self.usual_lives)

    @property
    def headline_shares(self) -> tuple[float, ...]:
        """Those that get a sentence."""
        return self.lives or (() if self.times else (_USUAL_SHARE,))

    @property
    def names_the_model(self) -> bool:
        return len(self.models) == 1


class Setting(NamedTuple):
    """Covariates at which the report answers. One sample has one setting, with none."""

    covariates: CovariateValues
    beyond: str | None = None  # words on an extrapolation


def with_groups_as_covariate(column: Column) -> Column:
    """The data as a regression on their groups, unless there are none, or too many to answer for each."""
    if column.groups is None or not 1 < len(np.unique(column.groups)) <= MOST_SETTINGS:
        return column
    return column._replace(covariates={GROUP: column.groups.astype(object)}, formula=GROUP)


def settings_for(design: Design | None, asked: Sequence[CovariateValues]) -> list[Setting]:
    """Those that were asked for, and then the swept covariate's values in the data, with the others held."""
    if design is None:
        return [Setting({})]
    sweep = sweep_through(design, asked)
    values, levels = design.covariates[sweep.name]
    if levels is None and len(np.unique(values)) > _LISTED:
        values = np.array([design.quantile(sweep.name, share) for share in (0, 0.25, 0.5, 0.75, 1)])
    tested = [{sweep.name: value, **sweep.others} for value in levels or np.unique(values).tolist()]
    every = [*asked, *(setting for setting in tested if setting not in asked)]
    return [Setting(setting, design.at(setting)[1]) for setting in every]


def sweep_through(design: Design, asked: Sequence[CovariateValues]) -> Sweep:
    """The usual sweep, extended to reach these settings, and with the other covariates held at the first of them."""
    usual = Sweep.of(design)
    if not asked:
        return usual
    return Sweep.of(design, at={**asked[0], usual.name: [setting[usual.name] for setting in asked]})


def rows_at(design: Design, covariates: CovariateValues) -> np.ndarray:
    """Flags for the rows that were tested at exactly these covariates."""
    flags = np.ones(design.shape, bool)
    for name, (values, levels) in design.covariates.items():
        flags &= (values if levels is None else np.array(levels, object)[values]) == covariates[name]
    return flags
