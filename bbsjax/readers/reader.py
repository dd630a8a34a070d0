"""From a file to one sample of lifetimes, with its censoring, counts and groups. Nothing unclear is guessed."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from bbsjax.data.covariates.formula import Formulas, FormulaText
from bbsjax.data.lifetimes import Lifetimes, at_resolution
from bbsjax.numerics.bounds import POSITIVE, Bounds
from bbsjax.readers.cells import as_number
from bbsjax.readers.censoring import apply_censoring
from bbsjax.readers.column_roles import ColumnRoles, is_keyword
from bbsjax.readers.columns import Column, Origin
from bbsjax.readers.covariates import read_covariate
from bbsjax.readers.decimal_marks import NumberedText, decimal_clues, decimal_mark
from bbsjax.readers.finding_values import count_notes
from bbsjax.readers.headed_table import HeadedTable
from bbsjax.readers.row_bounds import RowBounds
from bbsjax.readers.summary_rows import closing_statistic
from bbsjax.readers.text_files import read_table
from bbsjax.readers.time_columns import TimeTexts, read_bounds, time_texts
from bbsjax.readers.values import amounts
from bbsjax.readers.wording import quoted
from bbsjax.readers.workbooks.merges import merge_notes
from bbsjax.readers.workbooks.workbook import is_workbook, read_workbook

MAX_GROUPS = 10_000
_MAX_COUNT = 2**53  # from which a float no longer holds every whole number


def read_column(
    content: bytes,
    wanted: str | None = None,
    decimal: str | None = None,
    *,
    upper: str | None = None,
    entry: str | None = None,
    resolution: str | None = None,
    left_censored: str | None = None,
    nondetect: str | None = None,
    event: str | None = None,
    censored: str | None = None,
    failure: str | None = None,
    count: str | None = None,
    by: str | None = None,
    formula: FormulaText = None,
    sheet: str | None = None,
    encoding: str | None = None,
    support: Bounds = POSITIVE,
) -> Column:
    """Reads one sample from a file's content. A row with no value is skipped.

    The other arguments are the commands' options, ``wanted`` is --column, and ``support`` is the model's.
    """
    column_options = {
        "--column": wanted,
        "--upper": upper,
        "--entry": entry,
        "--left-censored": left_censored,
        "--event": event,
        "--censored": censored,
        "--count": count,
        "--by": by,
    }
    given = {option: name for option, name in column_options.items() if name is not None}
    if censored is not None and (event is not None or failure is not None):
        raise ValueError("--censored cannot go with --event or --failure")
    if by is not None and formula is not None:
        raise ValueError(f"--by cannot go with --formula; make the groups a term of it, as in C({by})")
    terms = None if formula is None else Formulas(formula, ())

    if is_workbook(content):
        raw = read_workbook(content, sheet)
    elif sheet is not None:
        raise ValueError("--sheet is for an xlsx, xls or ods workbook, and this is not one")
    else:
        # If the options need several columns, a line such as 12,5 is two cells.
        names_another = any(option != "--column" and not is_keyword(option, name) for option, name in given.items())
        implied_decimal = "point" if failure or formula or names_another else None
        raw = read_table(content, decimal or implied_decimal, encoding)

    roles = ColumnRoles(raw, given, failure, nondetect, terms.columns if terms else ())
    step = _rounding_step(resolution)
    texts = time_texts(roles)
    clues = decimal_clues(_numbers_in(roles.table, texts, roles.covariates.values())) if roles.covariates else []
    column = _read_sample(roles, texts, decimal or _find_decimal_mark(roles, texts, clues), step, support)
    if terms is None:
        return column
    covariates, notes = _read_covariates(roles, terms.categories, decimal, clues)
    return column._replace(covariates=covariates, formula=formula, notes=(*column.notes, *notes))


def _rounding_step(resolution: str | None) -> float | None:
    """The step that --resolution gives. It is 0 for values that are declared exact."""
    if resolution is None:
        return None
    if resolution.lower() == "none":
        return 0.0
    step = as_number(resolution, "point")
    if "," in resolution or not 0 < step < math.inf:
        raise ValueError(f"--resolution takes a positive number with a decimal point, or none, not {resolution!r}")
    return step


def _numbers_in(table: HeadedTable, texts: TimeTexts, other_places: Iterable[int] = ()) -> Iterator[NumberedText]:
    """The numbers in the times, and then the cells of the other columns, with their lines."""
    for column in texts.values():
        for row, text in zip(table.rows, column, strict=True):
            for amount in amounts(text):
                yield row.line, amount
    for place in other_places:
        for row in table.rows:
            yield row.line, row.cell(place)


def _find_decimal_mark(roles: ColumnRoles, texts: TimeTexts, clues: list[NumberedText]) -> str:
    counts = roles.table.texts(roles.places["count"]) if "count" in roles.places else []
    decimal, notes = decimal_mark(chain(clues, _numbers_in(roles.table, texts)), counts, roles.raw.delimiter)
    roles.notes += notes
    return decimal


def _read_sample(roles: ColumnRoles, texts: TimeTexts, decimal: str, step: float | None, support: Bounds) -> Column:
    """Reads every column that has a role, but for the covariates."""
    missing = _count_missing(roles)
    has_upper = "upper" in texts
    bounds, times = read_bounds(roles, texts, decimal, support, is_rounded=bool(step))
    if not has_upper:
        bounds = _without_closing_statistic(roles, bounds, times.numbers[: len(bounds.rows)], texts["values"][-1])
    table = roles.table
    counts = _read_counts(table, roles.places["count"], decimal) if "count" in roles.places else None
    bounds, accounts = apply_censoring(roles, bounds, times, counts, has_upper)

    if roles.raw.merges:
        time_places = roles.places_of("values", "censored_values")
        roles.notes += merge_notes(table, roles.raw.merges, roles.taken, time_places, roles.places.get("count"))
    if not roles.is_settled("--count"):
        roles.notes += count_notes(table, bounds.ascending, bounds.are_classes, roles.free)
    if step:
        if bounds.off_step(step):
            roles.notes.append(f"Note: the values are not all whole steps of {step:g} apart.")
        bounds = bounds.with_zeros_below(step / 2)
    bounds.check()
    hidden = len(roles.raw.hidden_lines.intersection(row.line for row in table.rows))
    if hidden:
        roles.notes.append(f"Note: {hidden:,} hidden or filtered rows are included. To leave them out, delete them.")

    title = "every cell" if "--column" in roles.keywords else f"column {table.label(roles.value)}"
    has_status = bounds.right_censored.any() or "--event" in roles.named or "--censored" in roles.named
    column = Column(
        label=f"{title} ({table.remark})" if table.remark else title,
        values=bounds.lower,
        missing=missing,
        name="" if "upper" in roles.places else table.name(roles.value),
        censored=bounds.right_censored if has_status else None,
        counts=counts,
        groups=_read_groups(table, roles.places["group"]) if "group" in roles.places else None,
        notes=(*roles.notes, *times.notes),
        origin=_origin(roles, times.unit, accounts, step),
        support=support,
    )
    if step is None and bounds.entry is None and (bounds.exact | bounds.right_censored).all():
        return column  # plain arrays can say it all
    lifetimes = Lifetimes(bounds.lower, bounds.upper, bounds.entry, counts)
    if step is not None:
        lifetimes = at_resolution(lifetimes, step, support.low)
    return column._replace(values=lifetimes, censored=None, counts=None)


def _count_missing(roles: ColumnRoles) -> int:
    """The number of rows that are skipped for want of a value."""
    rows = roles.all_rows
    n_rows = len(rows)
    if roles.table.width == 1 and "--column" not in roles.keywords:  # an empty cell is then an empty line
        n_rows = max(n_rows, rows[-1].line - rows[0].line + 1)
    return max(n_rows - len(roles.table.rows), 0)


def _origin(roles: ColumnRoles, unit: str, accounts: list[str], step: float | None) -> Origin:
    table = roles.table

    def name_or_number(place: int) -> str | int:
        return table.name(place) or place + 1

    used = tuple((role, name_or_number(place)) for role, place in roles.places.items())
    unused = [place for place in roles.free if table.name(place) or table.levels(place) != {""}]
    return Origin(
        sheet=roles.raw.sheet,
        columns=(("values", "all"),) if "--column" in roles.keywords else used,
        unused=tuple(map(name_or_number, unused)),
        unit=unit or table.unit(roles.value),
        status="; ".join(account for account in accounts if account),
        resolution=step,
        uncounted=len(table.uncounted),
    )


def _without_closing_statistic(roles: ColumnRoles, bounds: RowBounds, values: np.ndarray, last_text: str) -> RowBounds:
    """Drops the last row, from the table too, if it is surely the others' sum or mean. A lesser doubt is noted."""
    statistic = closing_statistic(values, last_text)
    if statistic is None:
        return bounds
    note = f"Note: {last_text!r} in line {bounds.rows[-1].line} is the {statistic.name} of the values above it"
    if not statistic.is_certain:
        roles.notes.append(f"{note}. If it is no observation, remove it.")
        return bounds
    roles.notes.append(f"{note}, and is left out. If it is an observation, move it up.")
    bounds = bounds.without_last()
    roles.table = replace(roles.table, rows=bounds.rows)
    return bounds


def _read_counts(table: HeadedTable, place: int, decimal: str) -> np.ndarray:
    counts = np.array([as_number(text, decimal) for text in table.texts(place)])
    is_whole = (counts >= 0) & (counts < _MAX_COUNT) & (np.floor(counts) == counts)
    if not is_whole.all():
        row = table.rows[np.argmin(is_whole)]
        raise ValueError(
            f"line {row.line}, column {table.label(place)}: {quoted(row.cell(place))} is not a whole number"
        )
    return counts


def _read_groups(table: HeadedTable, place: int) -> np.ndarray:
    levels = table.levels(place)
    if "" in levels:
        line = next(row.line for row in table.rows if not row.cell(place))
        raise ValueError(f"line {line}, column {table.label(place)}: '' is not a group's label")
    if len(levels) > MAX_GROUPS:
        raise ValueError(f"--by gives {len(levels):,} groups, and the limit is {MAX_GROUPS:,}")
    if len(table.codes(place)) == len(table.rows) + len(table.uncounted):
        raise ValueError("--by needs a column that is the same within a group, but here every row has its own label")
    return np.array(table.texts(place), object)


def _read_covariates(
    roles: ColumnRoles, categories: Collection[str], decimal: str | None, clues: list[NumberedText]
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The covariates by name, in the rows that the sample has kept, with any notes."""
    covariates = {}
    notes = []
    for name, place in roles.covariates.items():
        values, own_notes = read_covariate(roles.table, place, name in categories, decimal, clues, roles.raw.delimiter)
        covariates[name] = values
        notes += own_notes
    return covariates, notes
