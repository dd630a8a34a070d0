"""What 0.3.0 stored of regressions whose formulas now mean something else, or are refused."""

import json
import runpy
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import bbsjax as bj

FOLDER = Path(__file__).parent / "0.3.0" / "formulas"
FITS = json.loads((FOLDER / "fits.json").read_text())
PROGRAM = runpy.run_path(str(FOLDER / "write.py"))


@pytest.mark.parametrize("name", FITS)
def test_a_stored_fit_keeps_the_transform_that_it_was_fitted_with(name):
    stored = FITS[name]["fit"]
    fit = bj.from_dict(stored)
    np.testing.assert_allclose(fit.at(PROGRAM["AT"]).ppf(0.5), FITS[name]["medians"], rtol=1e-13)
    assert fit.to_dict() == stored


@pytest.fixture
def studies(tmp_path):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    return PROGRAM["studies"](tmp_path)


@pytest.mark.slow
def test_a_study_whose_terms_are_unchanged_opens(studies, tmp_path):
    (chunk,) = (tmp_path / "unchanged").rglob("*.npz")
    saved = studies["unchanged"]().columns
    chunk.unlink()
    np.testing.assert_allclose(studies["unchanged"]().columns["fit.Intercept"], saved["fit.Intercept"], atol=1e-7)


@pytest.mark.parametrize(
    ("name", "words"),
    [("own_design", "its fit.Intercept is"), ("counted", "other terms than the study's"), ("square", r"I\(v \*\* 2\)")],
)
@pytest.mark.slow
def test_a_study_whose_terms_have_changed_says_so(studies, name, words):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((ValueError, bj.FitWarning), match=words):
            studies[name]()
