"""Test a null hypothesis on the parameters, by every test and method."""

import argparse
from dataclasses import replace

import bbsjax
from bbsjax.cli import common, reading
from bbsjax.models.base import spec
from bbsjax.models.registry import MODELS
from bbsjax.readers.columns import Column
from bbsjax.runtime.notes import Code
from bbsjax.runtime.session import Note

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
    with common.collected_notes() as notes:
        results = bbsjax.all_tests(
            column.values,
            null,
            model=arguments.model,
            alternative=arguments.alternative,
            n_resamples=arguments.resamples,
            seed=arguments.seed,
            link=common.link_option(arguments),
            **column.options,
        )
        results, omissions = _with_lawley(results, column, null, arguments)
        has_one_shape = not isinstance(column.formula, dict) and not arguments.link
        is_bimodality_test = null == {"gamma": 0} and arguments.alternative == "less" and has_one_shape
        if is_bimodality_test:
            results["signed_lr_bootstrap"] = _with_shape(results["signed_lr_bootstrap"], column)
    output: object
    if arguments.json:
        output = {name: result.to_dict() | {"source": column.source()} for name, result in results.items()}
    else:
        output = "\n\n".join([side_by_side(results), *(note.words for note in omissions)])
    reading.write(arguments, column, output, notes + omissions)


def _with_lawley(
    results: Results, column: Column, null: dict[str, float], arguments: argparse.Namespace
) -> tuple[Results, list[Note]]:
    """The results with Lawley's test after the other LR tests, or else a note on why its expansion does not hold."""
    try:
        lawley = bbsjax.lr_test(
            column.values,
            null,
            model=arguments.model,
            method="lawley",
            link=common.link_option(arguments),
            **column.options,
        )
    except ValueError as error:  # any fault in the data or the null has stopped the other tests
        reason, _, _ = str(error).partition(";")
        return results, [Note(Code.CORRECTION, f"Lawley's correction is left out: {reason}.")]
    lr_tests = {name: result for name, result in results.items() if result.test == "lr"}
    return lr_tests | {"lr_lawley": lawley} | results, []


def _with_shape(result: bbsjax.HypothesisResult, column: Column) -> bbsjax.HypothesisResult:
    """The result with the fitted number of modes and the dip test's p-value, as ``bimodality_test`` has them."""
    with common.collected_notes():  # which would repeat those of the other tests
        shape = bbsjax.bimodality_test(column.values, method="asymptotic", **column.options)
    return replace(result, modes=shape.modes, dip_pvalue=shape.dip_pvalue)


def _parse_null(texts: list[str], model: str, column: Column) -> dict[str, float]:
    """The null hypothesis that --null gives. The model's own parameters may be in capitals or not."""
    parameters = spec(MODELS[model].model).names
    null = {}
    for written, value in common.assignments(texts, "--null").items():
        is_parameter = written.lower() in parameters and written not in (column.covariates or ())
        name = written.lower() if is_parameter else written
        if name in null:
            raise ValueError(f"--null gives {name} twice")
        null[name] = common.number_in("--null", written, value)
    return null
