"""Recompute the paper's tables, figures and applications, and set them beside the published ones."""

import argparse

from bbsjax.cli import common
from bbsjax.cli.outputs import resumable
from bbsjax.numerics.inputs import check_count

_MOST_REPLICATIONS = 100_000  # since all are held in memory


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_study_options(parser)
    add = parser.add_argument
    add("--only", metavar="PARTS", help="such as table2,figure4,applications; or tables, or figures (default: all)")
    add("--replications", type=int, default=5000, metavar="N", help="samples in each cell (default: 5000)")
    add("--resamples", type=int, default=1000, metavar="B", help="bootstrap resamples (default: 1000)")
    add("--seed", type=int, default=0, metavar="S", help="the seed of every draw (default: 0)")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from bbsjax.reproduction.design import Design
    from bbsjax.reproduction.run import Reproduction, choose_parts

    design = Design(
        check_count(arguments.replications, "--replications", 2, _MOST_REPLICATIONS),
        check_count(arguments.resamples, "--resamples", 10, common.MOST_RESAMPLES),
        common.checked_seed(arguments),
    )
    reproduction = Reproduction(design, choose_parts(arguments.only), arguments.out)
    with resumable(reproduction.folder, reproduction.cells):
        agreement = reproduction.run(arguments.scheduler)
    print(agreement.verdict(), f"See {reproduction.folder.path / 'index.html'}.", sep="\n")
