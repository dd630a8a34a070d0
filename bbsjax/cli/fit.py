"""Fit a model to one column of values, or to each group of them."""

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import bbsjax
from bbsjax.cli import common, reading
from bbsjax.cli.outputs import check_output, printing_beside
from bbsjax.data.arguments import SampleData
from bbsjax.output.plots.canvas import label_axis, panels, rendered
from bbsjax.output.plots.groups import MAX_PLOTTED, group_cdfs
from bbsjax.output.plots.laws import panel
from bbsjax.readers.columns import Column
from bbsjax.runtime.files import written_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")


def configure(parser: argparse.ArgumentParser) -> None:
    reading.add_data_options(parser)
    common.add_result_options(parser)
    parser.add_argument("--by", metavar="NAME", help="a column of group labels; each group gets its own fit")
    parser.add_argument("--plot", metavar="FILE", help="draw the data and the fit in a png, svg, pdf or jpg file")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    kind = _picture_kind(arguments)
    column = reading.load(arguments)
    labels: list[str] = []
    x: SampleData = column.values
    options = column.options
    if column.groups is not None:
        labels, x, options = column.by_group()
    if kind and len(labels) > MAX_PLOTTED:
        raise ValueError(f"--plot can show {MAX_PLOTTED} groups, and there are {len(labels):,}")
    with common.collected_notes() as notes:
        result = bbsjax.fit(x, arguments.model, link=common.link_option(arguments), **options)
        output = _output(arguments, result, labels, column)
        if kind:
            picture = rendered(partial(_figure, result, labels, column), kind)
            with written_whole(Path(arguments.plot)) as file:
                file.write(picture)
    with printing_beside(arguments.plot):
        reading.write(arguments, column, output, notes)


def _picture_kind(arguments: argparse.Namespace) -> str | None:
    """The format that --plot asks for, if any, once its file is known to be writable."""
    if arguments.plot is None:
        return None
    kind = Path(arguments.plot).suffix.removeprefix(".").lower()
    if kind not in _PICTURES:
        raise ValueError(f"--plot needs a name that ends in .{', .'.join(_PICTURES)}, not {arguments.plot!r}")
    check_output(arguments.plot, arguments)
    return kind


def _output(arguments: argparse.Namespace, result: bbsjax.FitResult, labels: list[str], column: Column) -> object:
    """The fit as text, or as JSON values."""
    from bbsjax.output.text.groups import describe_groups

    if not arguments.json:
        return describe_groups(result, arguments.by, labels) if labels else str(result)
    stored = result.to_dict() | {"source": column.source()}
    if labels:
        stored["groups"] = labels
    return stored


def _figure(result: bbsjax.FitResult, labels: list[str], column: Column) -> "Figure":
    if labels:
        figure, (ax,) = panels(1, 1, width=7.5)
        group_cdfs(result, labels, column.name, ax)
        return figure
    figure, _ = panels(2, 2)
    figure = panel(result, figure)
    axes_of_lives = figure.axes[:1] if column.covariates else figure.axes
    for ax in axes_of_lives:
        label_axis(ax, column.name)
    return figure
