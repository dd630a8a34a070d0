"""Fit a model to one column of positive values, or to each group of them."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import bbsjax
from bbsjax.cli import common, reading
from bbsjax.cli.outputs import check_output, printing_beside
from bbsjax.output.plots.canvas import label_axis, panels, rendered
from bbsjax.output.plots.groups import MAX_PLOTTED, group_cdfs
from bbsjax.output.plots.laws import panel
from bbsjax.readers.columns import Column
from bbsjax.runtime.files import written_whole

_PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")


def configure(parser: argparse.ArgumentParser) -> None:
    reading.add_data_options(parser)
    common.add_result_options(parser)
    parser.add_argument("--by", metavar="NAME", help="a column of group labels; each group gets its own fit")
    parser.add_argument("--plot", metavar="FILE", help="draw the data and the fit in a png, svg, pdf or jpg file")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from bbsjax.output.text.fits import describe_groups

    kind = Path(arguments.plot or "").suffix[1:].lower()
    if arguments.plot is not None:
        if kind not in _PICTURES:
            raise ValueError(f"--plot needs a name that ends in .{', .'.join(_PICTURES)}, not {arguments.plot!r}")
        check_output(arguments.plot, arguments)
    column = reading.load(arguments)
    labels, x, options = ([], column.values, column.options) if column.groups is None else column.by_group()
    if kind and len(labels) > MAX_PLOTTED:
        raise ValueError(f"--plot can show {MAX_PLOTTED} groups, and there are {len(labels):,}")
    with common.collected_warnings() as notes:
        result = bbsjax.fit(x, arguments.model, **options)
        output: object
        if arguments.json:
            output = result.to_dict() | {"source": column.source()} | ({"groups": labels} if labels else {})
        else:
            output = describe_groups(result, arguments.by, labels) if labels else str(result)
        if kind:
            picture = rendered(partial(_figure, result, labels, column), kind)
            with written_whole(Path(arguments.plot)) as file:
                file.write(picture)
    with printing_beside(arguments.plot):
        reading.write(arguments, column, output, notes)


def _figure(result: bbsjax.FitResult, labels: list[str], column: Column) -> Any:
    if labels:
        figure, (ax,) = panels(1, 1, width=7.5)
        group_cdfs(result, labels, column.name, ax)
    else:
        figure = panel(result, panels(2, 2)[0])
        for ax in figure.axes[:1] if column.covariates else figure.axes:
            label_axis(ax, column.name)
    return figure
