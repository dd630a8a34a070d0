"""The two promises: programs written against a release keep working, and what it stored keeps opening.

The files in each release's folder were written by that release, and never change.
"""

import json
import shutil
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bbsjax as bj
from bbsjax.cli.main import main
from tests.behaviour import assert_survives_storage
from tests.release import programs, programs_0_3

HERE = Path(__file__).parent
PROGRAMS = {"0.2.0": programs, "0.3.0": programs_0_3}
USERS_MODELS = {"fit_users_weibull": programs.Weibull, "fit_users_penalty": programs.Weibull}
USERS_MODELS |= programs_0_3.USERS_MODELS
FORMULAS = (
    *("score", "hessian", "information", "determinant", "cdf", "moment"),
    *("x_derivative", "mixed_derivative", "tangents"),
)
FIELDS = (
    *("model", "n", "params", "se", "cov", "loglik", "objective", "aic", "bic", "status", "on_kink", "n_maxima"),
    *("statistic", "pvalue", "pvalues", "mc_se", "n_resamples", "n_failed", "null", "method", "outcome", "selected"),
)


def each(kind, slow=()):
    """Every release's programs of this kind. Those of the releases in ``slow`` compile much."""
    return [
        pytest.param(release, name, marks=[pytest.mark.slow] if release in slow else [])
        for release, module in PROGRAMS.items()
        for name in getattr(module, kind)
    ]


@cache
def stored(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text())


def assert_holds(new, old, tolerance, place=""):
    """All that is in the old JSON is in the new, which may have more keys."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value, tolerance, f"{place}/{key}")
    elif isinstance(old, list):
        for a, b in zip(new, old, strict=True):
            assert_holds(a, b, tolerance, place)
    elif type(old) is float:
        assert new == pytest.approx(old, rel=tolerance, abs=tolerance / 1000, nan_ok=True), place
    else:
        assert new == old, place


def as_found(result):
    """A stored fit without what depends on how it was searched for.

    Other starts find other lower maxima. And 0.3.0 stored intervals as it had merged them into counts.
    """
    result = dict(result)
    if "n_maxima" in result:
        result["n_maxima"] = (np.array(result["n_maxima"]) > 0).tolist()
    if result.get("lower"):
        columns = [result.pop(part) for part in ("samples", "lower", "censored", "entry")]
        weights = result.pop("weights")
        result["units"] = []
        for place, x in enumerate(columns[0]):
            rows = np.transpose([column[place] for column in columns if column])
            units = np.repeat(rows, np.array(weights[place], int) if weights else np.ones(len(x), int), axis=0)
            result["units"].append(sorted(units.tolist()))
    return result


def as_json(value):
    """An attribute's value as the manual says that it is stored."""
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    if np.ndim(value):
        return [as_json(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None if np.isnan(value) else str(float(value))
    return value


def chunks(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.npz")}


def of_kind(arguments, kind):
    return [(name, default) for name, its_kind, default in arguments if its_kind == kind]


@pytest.mark.parametrize("release", PROGRAMS)
def test_every_public_name_takes_the_arguments_that_it_took(release):
    signatures = programs.signatures()
    for name, old in stored(release, "signatures").items():
        by_position = of_kind(signatures[name], "POSITIONAL_OR_KEYWORD")
        by_name = by_position + of_kind(signatures[name], "KEYWORD_ONLY")
        old_by_position = of_kind(old, "POSITIONAL_OR_KEYWORD")
        assert by_position[: len(old_by_position)] == old_by_position, name
        assert set(of_kind(old, "KEYWORD_ONLY")) <= set(by_name), name
        required = {argument for argument, default in by_name if "_empty" in default}
        assert required <= {argument for argument, *_ in old}, name


def test_what_took_any_keyword_takes_those_that_had_a_meaning():
    signatures = programs.signatures()
    old = stored("0.2.0", "signatures")
    options_of_fit = of_kind(old["fit"], "KEYWORD_ONLY")
    took_any = [name for name, arguments in old.items() if of_kind(arguments, "VAR_KEYWORD")]
    assert len(took_any) == 12
    for name in took_any:
        meant = [(formula, "None") for formula in FORMULAS] if name == "check_derivation" else options_of_fit
        assert set(meant) <= set(of_kind(signatures[name], "KEYWORD_ONLY")), name


@pytest.mark.parametrize("release", PROGRAMS)
def test_every_command_takes_the_flags_that_it_took(release):
    now = programs.flags()
    for flag, old in stored(release, "flags").items():
        assert (now[flag]["default"], now[flag]["required"]) == (old["default"], old["required"]), flag
        assert set(old["choices"]) <= set(now[flag]["choices"] or old["choices"]), flag
    assert not [flag for flag in now.keys() - stored(release, "flags").keys() if now[flag]["required"]]


@pytest.mark.parametrize(("release", "name"), each("DRAWS", slow=["0.3.0"]))
def test_the_same_seed_gives_the_same_draws(release, name):
    refits = "int" in name
    drawn = PROGRAMS[release].DRAWS[name]()
    np.testing.assert_allclose(drawn, stored(release, "draws")[name], rtol=1e-6 if refits else 1e-12)


@pytest.mark.parametrize(("release", "name"), each("RESULTS"))
def test_a_stored_result_opens_whole(release, name):
    old = stored(release, "results")[name]
    result = bj.from_dict(old)
    fields = [field for field in FIELDS if field in old and hasattr(result, field)]
    assert len(fields) >= 6
    assert {field: as_json(getattr(result, field)) for field in fields} == {field: old[field] for field in fields}
    assert_holds(result.to_dict(), old, 0)
    if not old["shape"]:
        printed = [float(word) for word in str(result).replace(",", " ").split() if is_number(word)]
        assert pytest.approx(old.get("loglik", old.get("statistic")), rel=1e-3) in printed


def is_number(word):
    return word.lstrip("-").replace(".", "", 1).isdigit()


@pytest.mark.slow
@pytest.mark.parametrize("name", stored("0.3.0", "uses"))
def test_a_stored_fit_computes_what_it_computed(name):
    result = bj.from_dict(stored("0.3.0", "results")[name], USERS_MODELS.get(name))
    assert_holds(programs_0_3.uses(result), stored("0.3.0", "uses")[name], 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), each("RESULTS"))
def test_a_stored_result_survives_being_stored_again(release, name):
    model = USERS_MODELS.get(name)
    assert_survives_storage(bj.from_dict(stored(release, "results")[name], model), model)


@pytest.mark.parametrize(("release", "name"), each("RESULTS", slow=["0.3.0"]))
def test_a_program_gives_the_result_that_it_gave(release, name):
    old = json.dumps(stored(release, "results")[name]).replace('"bfgs"', '"newton"')  # what "auto" means now
    assert_holds(as_found(PROGRAMS[release].RESULTS[name]().to_dict()), as_found(json.loads(old)), 1e-5)


def test_a_stored_fit_of_a_users_weibull_is_joined_to_its_class():
    result = bj.from_dict(stored("0.2.0", "results")["fit_users_weibull"], programs.Weibull)
    assert (result.model, type(result.dist)) == ("Weibull", programs.Weibull)
    assert result.dist.sf(result.params["life"]) == pytest.approx(np.exp(-1))


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="these folders know functions by Python 3.11's bytecode")
@pytest.mark.parametrize("state", ["finished", "half"])
@pytest.mark.parametrize(("release", "name"), each("STUDIES", slow=["0.3.0"]))
def test_a_study_folder_opens_and_resumes(release, name, state, tmp_path):
    folder = shutil.copytree(HERE / release / f"{name}_{state}", tmp_path / "study")
    before = chunks(folder)
    study = PROGRAMS[release].STUDIES[name](out=folder)
    assert (len(before), len(chunks(folder))) == (2 if state == "finished" else 1, 2)
    assert before.items() <= chunks(folder).items()
    columns = {column: values.tolist() for column, values in study.columns.items()}
    assert list(columns) == list(stored(release, "studies")[name])
    assert_holds(columns, stored(release, "studies")[name], 1e-5)


@pytest.mark.parametrize("state", ["finished", "half"])
@pytest.mark.parametrize(
    ("release", "name", "table"),
    [
        ("0.2.0", "grid", "summary.csv"),
        ("0.2.0", "paper", "tables.csv"),
        pytest.param("0.3.0", "grid", "summary.csv", marks=pytest.mark.slow),
    ],
)
def test_a_commands_folder_opens_and_resumes(release, name, table, state, tmp_path, capsys):
    command = programs.REPRODUCE if name == "paper" else ["simulate", str(HERE / release / "study.toml")]
    finished = HERE / release / f"{name}_finished"
    folder = shutil.copytree(HERE / release / f"{name}_{state}", tmp_path / "study")
    before = chunks(folder)
    (folder / table).unlink(missing_ok=True)
    assert main([*command, "--out", str(folder)]) == 0
    assert "Resuming" in capsys.readouterr().err
    assert before.items() <= chunks(folder).items()
    assert chunks(folder).keys() == chunks(finished).keys()
    pd.testing.assert_frame_equal(pd.read_csv(folder / table), pd.read_csv(finished / table), rtol=1e-5)
