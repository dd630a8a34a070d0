"""Write one HTML page on the data: the fits, their tests, the quantiles and the plots."""

import argparse
import textwrap
from pathlib import Path

from bbsjax.cli import common, reading
from bbsjax.cli.outputs import check_output, printing_beside
from bbsjax.numerics.inputs import check_count
from bbsjax.output.text.formatting import printable
from bbsjax.readers.columns import Column
from bbsjax.runtime.files import written_whole
from bbsjax.runtime.notes import Code
from bbsjax.runtime.session import Note

_FEWEST_RESAMPLES = 39  # that give a 95% interval two ends
_TEXT_WIDTH = 100


def configure(parser: argparse.ArgumentParser) -> None:
    reading.add_data_options(parser)
    common.add_resampling_options(parser)
    parser.add_argument("--by", metavar="NAME", help="a column of group labels; adds each group's own fit")
    about = "with --formula, covariates at which to give the lives, such as stress=200; may be repeated"
    parser.add_argument("--at", action="append", default=[], metavar="NAME=VALUE[,...]", help=about)
    parser.add_argument("--out", default="report.html", metavar="FILE", help="the page (default: report.html)")
    parser.set_defaults(run=run, json=False)


def run(arguments: argparse.Namespace) -> None:
    from bbsjax.report import page, regression_page, words
    from bbsjax.report.findings import Findings
    from bbsjax.report.parts import side_by_side
    from bbsjax.report.regression import RegressionFindings

    resamples = check_count(arguments.resamples, "--resamples", _FEWEST_RESAMPLES, common.MOST_RESAMPLES)
    seed = common.checked_seed(arguments)
    check_output(arguments.out, arguments)
    column = reading.load(arguments)
    if column.formula is not None and not column.covariates:
        raise ValueError("a report's --formula must name a column")
    settings = [_setting(text, column) for text in arguments.at]
    source = Path(reading.source_name(arguments)).name
    with side_by_side() as parts:
        findings: Findings | RegressionFindings
        if column.covariates:
            findings = RegressionFindings(column, resamples, seed, parts, settings)
            html = regression_page.render(findings, source)
            opening = regression_page.opening(findings)
        else:
            findings = Findings(column, resamples, seed, parts)
            html = page.render(findings, source, arguments.by or "")
            opening = words.opening(findings)
        summary = textwrap.fill(printable(" ".join(opening)), _TEXT_WIDTH)
        notes = [Note(Code.ROUNDING, findings.rounding)] if findings.rounding else []
    with written_whole(Path(arguments.out), text=True) as file:
        file.write(html)
    with printing_beside(arguments.out):
        reading.write(arguments, column, f"{summary}\n\nThe report is in {arguments.out}.", notes)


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
