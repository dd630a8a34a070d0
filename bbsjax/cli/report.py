"""Write one HTML page on the data: bounds on life and on survival, the models that fit, and the evidence."""

import argparse
import math
from pathlib import Path

from bbsjax.cli import common, reading
from bbsjax.cli.outputs import check_output, printing_beside
from bbsjax.inference.bootstrap import rank_for
from bbsjax.models.base import spec
from bbsjax.models.registry import MODELS
from bbsjax.numerics.bounds import POSITIVE
from bbsjax.numerics.inputs import check_count
from bbsjax.output.text.formatting import printable
from bbsjax.output.text.layout import paragraphs, wrapped
from bbsjax.readers.columns import Column
from bbsjax.report.questions import MOST_SETTINGS, Questions
from bbsjax.runtime.files import written_whole
from bbsjax.runtime.notes import Code
from bbsjax.runtime.session import Note

_FEWEST_RESAMPLES = 39  # with which a test of fit can reject
_MOST_NUMBERS = 10  # in --life, and in --time


def configure(parser: argparse.ArgumentParser) -> None:
    reading.add_data_options(parser)
    common.add_resampling_options(parser)
    add = parser.add_argument
    add("--model", dest="models", metavar="NAME[,NAME]", help="the model to use, or those to choose among")
    add("--level", default="0.95", help="the confidence of the bounds (default: 0.95)")
    add("--life", metavar="PERCENT[,PERCENT]", help="the lives to bound, as percentages failed (default: 1,10,50)")
    add("--time", metavar="AGE[,AGE]", help="the ages at which to bound the share surviving")
    add("--by", metavar="NAME", help="a column of group labels; answers for each group")
    about = "with --formula, covariates at which to answer, such as stress=200; may be repeated"
    add("--at", action="append", default=[], metavar="NAME=VALUE[,...]", help=about)
    add("--out", default="report.html", metavar="FILE", help="the page (default: report.html)")
    parser.set_defaults(run=run, json=False)


def run(arguments: argparse.Namespace) -> None:
    from bbsjax.report import page, words
    from bbsjax.report.findings import Findings
    from bbsjax.report.parts import side_by_side

    questions = _questions(arguments)
    check_output(arguments.out, arguments)
    column = reading.load(arguments)
    if column.formula is not None and not column.covariates:
        raise ValueError("a report's --formula must name a column")
    if len(arguments.at) > MOST_SETTINGS:
        raise ValueError(f"--at is given {len(arguments.at):,} times, and the limit is {MOST_SETTINGS}")
    questions = questions._replace(at=tuple(_setting(text, column) for text in arguments.at))
    with side_by_side(announcing=True) as parts:
        findings = Findings(column, questions, parts)
        html = page.render(findings, Path(reading.source_name(arguments)).name, arguments.by or "", column.describe())
        answer = "\n".join(wrapped(printable(sentences)) for sentences in words.answer(findings))
        basis = wrapped(printable(" ".join([*words.basis(findings), *words.cautions(findings)])))
        rounding = words.rounding(findings)
    with written_whole(Path(arguments.out), text=True) as file:
        file.write(html)
    with printing_beside(arguments.out):
        summary = paragraphs(answer, basis, f"The report is in {arguments.out}.")
        reading.write(arguments, column, summary, [Note(Code.ROUNDING, rounding)] if rounding else [])


def _questions(arguments: argparse.Namespace) -> Questions:
    resamples = check_count(arguments.resamples, "--resamples", _FEWEST_RESAMPLES, common.MOST_RESAMPLES)
    levels = _numbers(arguments.level, "--level", "one number between 0.5 and 1, such as 0.9", 0.5, 1)
    if len(levels) > 1:
        raise ValueError(f"--level takes one number, with a decimal point, not {arguments.level!r}")
    try:
        rank_for(levels[0], resamples)
    except ValueError as error:
        raise ValueError(f"{error}; raise --resamples") from None
    lives = _numbers(arguments.life, "--life", "percentages between 0 and 100, such as 1,10", 0, 100)
    return Questions(
        models=_models(arguments.models),
        level=levels[0],
        lives=tuple(life / 100 for life in lives),
        times=tuple(sorted(_numbers(arguments.time, "--time", "positive ages, such as 500,1000", 0, math.inf))),
        resamples=resamples,
        seed=common.checked_seed(arguments),
    )


def _numbers(text: str | None, option: str, wanted: str, low: float, high: float) -> list[float]:
    """The distinct numbers in a list with commas. Each must lie strictly between the limits."""
    if text is None:
        return []
    parts = [part.strip() for part in text.split(",")]
    try:
        numbers = [float(part.removesuffix("%") if option == "--life" else part) for part in parts]
    except ValueError:
        numbers = [math.nan]
    if any(len(part) == 3 and part.isdigit() and part.startswith("0") for part in parts[1:]):
        raise ValueError(f"in {option} a comma parts two numbers, so write {text!r} with no thousands separator")
    if not all(low < number < high for number in numbers):
        raise ValueError(f"{option} takes {wanted}, not {text!r}")
    if len(numbers) > _MOST_NUMBERS:
        raise ValueError(f"{option} has {len(numbers):,} numbers, and the limit is {_MOST_NUMBERS}")
    return list(dict.fromkeys(numbers))


def _models(text: str | None) -> tuple[str, ...]:
    names = [] if text is None else [name.strip().lower() for name in text.split(",")]
    of_lives = sorted(name for name, entry in MODELS.items() if spec(entry.model).support == POSITIVE)
    for name in names:
        if name not in of_lives:
            plain = ", ".join(name for name in of_lives if not name.endswith("-cure"))
            raise ValueError(f"a report's --model is a law of lives ({plain}; each also with -cure), not {name!r}")
    return tuple(dict.fromkeys(names))


def _setting(text: str, column: Column) -> dict[str, str | float]:
    """The value of every covariate, from one --at: a label for a factor, and otherwise a number."""
    if not column.covariates:
        raise ValueError("--at needs --formula")
    given = common.assignments([text], "--at")
    if given.keys() != column.covariates.keys():
        raise ValueError(f"--at must give each covariate a value, as in {'=...,'.join(column.covariates)}=...")
    return {
        name: given[name] if values.dtype == object else common.number_in("--at", name, given[name])
        for name, values in column.covariates.items()
    }
