"""Test a null hypothesis on the parameters, by every test and method."""

import argparse
from dataclasses import replace

import bbsjax
from bbsjax.cli import common, reading
from bbsjax.models.base import spec
from bbsjax.models.registry import MODELS
from bbsjax.readers.columns import Column

Results = dict[str, bbsjax.HypothesisResult]


def configure(parser: argparse.ArgumentParser) -> None:
    reading.add_data_options(parser)
    common.add_result_options(parser)
    common.add_resampling_options(parser)
    add = parser.add_argument
    add("--null", required=True, action="append", metavar="NAME=VALUE", help="such as gamma=0; may be repeated")
    add("--alternative", default="two-sided", choices=("two-sided", "less", "greater"), help="for the signed tests")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from bbsjax.output.text.hypothesis_tests import side_by_side

    column = reading.load(arguments)
    null = _parse_null(arguments.null, arguments.model, column)
    if arguments.alternative != "two-sided" and len(null) > 1:
        raise ValueError("a one-sided alternative is for a null of one parameter")
    with common.collected_warnings() as notes:
        results = bbsjax.all_tests(
            column.values,
            null,
            model=arguments.model,
            alternative=arguments.alternative,
            n_resamples=arguments.resamples,
            seed=arguments.seed,
            **column.options,
        )
        results, lacking = _with_lawley(results, column, null, arguments.model)
        if (null, arguments.alternative) == ({"gamma": 0}, "less"):  # the bimodality test
            with common.collected_warnings():  # which would repeat those above
                shape = bbsjax.bimodality_test(column.values, method="asymptotic", **column.options)
            name = "signed_lr_bootstrap"
            results[name] = replace(results[name], modes=shape.modes, dip_pvalue=shape.dip_pvalue)
    stored = {name: result.to_dict() | {"source": column.source()} for name, result in results.items()}
    output = stored if arguments.json else "\n\n".join([side_by_side(results), *lacking])
    reading.write(arguments, column, output, notes + lacking)


def _with_lawley(results: Results, column: Column, null: dict[str, float], model: str) -> tuple[Results, list[str]]:
    """It follows the other LR tests. Where its expansion does not hold, a note says why."""
    try:
        lawley = bbsjax.lr_test(column.values, null, model=model, method="lawley", **column.options)
    except ValueError as error:  # any fault in the data or the null has stopped the other tests
        return results, [f"Lawley's correction is left out: {str(error).partition(';')[0]}."]
    return {name: test for name, test in results.items() if test.test == "lr"} | {"lr_lawley": lawley} | results, []


def _parse_null(texts: list[str], model: str, column: Column) -> dict[str, float]:
    """The model's own parameters may be in any case."""
    given, null = common.assignments(texts, "--null"), {}
    for text, value in given.items():
        is_own = text.lower() in spec(MODELS[model].model).names and text not in (column.covariates or ())
        if (name := text.lower() if is_own else text) in null:
            raise ValueError(f"--null gives {name} twice")
        null[name] = common.number_in("--null", text, value)
    return null
