"""Fit a model to one column of positive values."""

import argparse

import bbsjax
from bbsjax.cli import common
from bbsjax.cli.cache import ProgramCache
from bbsjax.numerics.programs import running_with


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    column = common.load(arguments)
    with running_with(ProgramCache(column.values.size)), common.collected_warnings() as notes:
        result = bbsjax.fit(column.values, arguments.model)
        output = result.to_dict() if arguments.json else str(result)
    common.write(arguments, column, output, notes)
