"""The data frames of polars and pyarrow serve wherever those of pandas do."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import bbsjax as bj
from bbsjax.data.covariates.design import Design

RNG = np.random.default_rng(0)
LOTS = list("CAB") * 8
COLUMNS = {"life": RNG.lognormal(size=24), "count": [1, 2] * 12, "ran_out": [False] * 22 + [True] * 2}
COLUMNS["stress"] = RNG.uniform(1, 3, 24)
PANDAS = pd.DataFrame(COLUMNS | {"lot": pd.Categorical(LOTS)})
FRAMES = {
    "polars": pl.DataFrame(COLUMNS | {"lot": pl.Series(LOTS, dtype=pl.Categorical)}),
    "table": pa.table(COLUMNS | {"lot": pa.array(LOTS).dictionary_encode()}),
    "record batch": pa.RecordBatch.from_pandas(PANDAS),
}
each_frame = pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)


@each_frame
@pytest.mark.slow
def test_a_fit_and_its_predictions(frame):
    def fit(table):
        data = {"weights": table["count"], "censored": table["ran_out"], "covariates": table}
        return bj.fit(table["life"], "lognormal", **data, formula="log(stress) + lot")

    found, expected = fit(frame), fit(PANDAS)
    assert found == expected
    np.testing.assert_array_equal(found.at(frame).ppf(0.5), expected.dist.ppf(0.5))


@each_frame
def test_x_is_one_column(frame):
    lifetimes = bj.Lifetimes(frame.select(["life"]), np.inf, weights=frame["count"])
    np.testing.assert_array_equal([lifetimes.lower, lifetimes.weights], [PANDAS.life, PANDAS["count"]])
    with pytest.raises(ValueError, match="a table with 5 columns"):
        bj.fit(frame)


@pytest.mark.parametrize(
    ("column", "levels"),
    [
        (pd.Categorical(LOTS, list("BZCA")), ("B", "C", "A")),
        (pl.Series(LOTS, dtype=pl.Enum(list("BZCA"))), ("B", "C", "A")),
        (pa.array(pd.Categorical(LOTS, list("BZCA"), ordered=True)), ("B", "C", "A")),
        (pd.Series(pd.arrays.ArrowExtensionArray(pa.array(LOTS).dictionary_encode())), ("A", "B", "C")),
        (pa.chunked_array([pa.array(part).dictionary_encode() for part in (LOTS[:2], LOTS[2:])]), ("A", "B", "C")),
        (pa.array([3, 1, 2] * 8).dictionary_encode(), (1, 2, 3)),
    ],
)
def test_a_category_keeps_an_order_that_was_chosen(column, levels):
    found = Design.of({"lot": column}, "lot", 24).covariates["lot"]
    assert found.levels == levels
    assert [levels[place] for place in found.values] == np.asarray(column).tolist()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (pl.DataFrame({"z": pl.Series(["A", None, "B"], dtype=pl.Categorical)}), "missing .* position 1"),
        (pa.table({"z": pa.array([1, None, 2]).dictionary_encode()}), "missing .* position 1"),
        (pl.DataFrame({"z": [True, None, False]}), "missing .* position 1"),
        (pl.LazyFrame({"z": [1, 2, 3]}), "collect it first"),
        (pa.table([[1, 2, 3]] * 2, names=["z", "z"]), "two columns named 'z'"),
    ],
)
def test_a_fault_is_named(table, words):
    with pytest.raises(ValueError, match=words):
        Design.of(table, "z", 3)


@each_frame
@pytest.mark.slow
def test_a_study_takes_and_returns_them(frame):
    kind = pl.DataFrame if isinstance(frame, pl.DataFrame) else type(frame).from_pydict

    def study(table, kind):
        def summaries(x):
            return kind({"mean": np.mean(x, axis=1), "long": np.where(x[:, 0] > 1, "yes", "no")})

        design = {"covariates": table, "formula": "stress + lot", "coefficients": {"lot[T.B]": 1.0}}
        run = {"own": summaries, "fit": partial(bj.fit, model="lognormal")}
        return bj.simulate(bj.Lognormal(0.5, 1), 24, 2, run=run, **design)

    found, expected = study(frame, kind), study(PANDAS, pd.DataFrame)
    assert "own.long" in found.columns
    np.testing.assert_equal(dict(found.columns), dict(expected.columns))
    assert str(bj.table(kind(dict(found.summary)))) == str(bj.table(pd.DataFrame(expected.summary)))
