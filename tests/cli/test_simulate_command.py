import re
import signal
import subprocess
import sys
import time
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bbsjax as bj
from bbsjax.batching import executor
from bbsjax.cli.main import main
from bbsjax.simulation.grid import read_grid
from bbsjax.simulation.grid_procedures import _FUNCTIONS, _OPTIONS

ROOT = Path(__file__).parents[2]
STUDY = """
replications = 6
n = [40, 50]
keep = true

[distribution]
alpha = 0.5
beta = 1
gamma = [-1, 0]

[run.fit]

[run.lr]
function = "lr_test"
null = { gamma = "truth" }
n_resamples = 19

[run.wald]
function = "confint"
method = "wald"
"""
LONG = """
replications = 200_000
n = 50
keep = false
distribution = { alpha = 0.5, beta = 1, gamma = [0, 1] }
run.fit.fixed.beta = 1
"""


def simulate(text, folder, encoding="utf-8"):
    (folder / "study.toml").write_text(text, encoding=encoding)
    return main(["simulate", str(folder / "study.toml"), "--out", str(folder / "out")])


def test_a_grid_gives_what_each_cell_gives_in_python(tmp_path, capsys):
    assert simulate(STUDY.replace("\n", "\r\n"), tmp_path, "utf-16") == 0
    assert capsys.readouterr().out.count("6 samples of") == 4
    summary, each = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("summary", "replications"))
    assert (len(each), each.seed.nunique()) == (24, 4)
    rows = each.query("gamma == -1 and n == 50")
    x = bj.BBS(0.5, 1, -1).sample((6, 50), seed=int(rows.seed.iloc[0]))
    np.testing.assert_allclose(rows["lr.statistic"], bj.lr_test(x, {"gamma": -1}, method="asymptotic").statistic)
    low, high = bj.fit(x).confint(method="wald")["gamma"]
    found = summary.query("gamma == -1 and n == 50 and output == 'wald.gamma' and quantity == 'coverage'")
    assert found.value.item() == pytest.approx(np.mean((low <= -1) & (high >= -1)))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
def test_a_study_resumes_after_ctrl_c_and_after_kill(tmp_path, capsys):
    broken, unbroken = tmp_path / "broken", tmp_path / "unbroken"
    for folder in (broken, unbroken):
        folder.mkdir()
    (broken / "study.toml").write_text(LONG)
    # A job that a shell started in the background would otherwise ignore Ctrl-C.
    launch = (
        "import signal; signal.signal(2, signal.default_int_handler); from bbsjax.cli.main import main; exit(main())"
    )
    command = [sys.executable, "-c", launch, "simulate", broken / "study.toml", "--out", broken / "out"]

    def saved():
        return len(list(broken.glob("out/chunks/*/*.npz")))

    for number, status in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        before = saved()
        with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
            while saved() == before and process.poll() is None:
                time.sleep(0.005)
            process.send_signal(number)
            error = process.communicate()[1]
        assert process.returncode == status, error
        assert ("the same command resumes" in error, "Traceback" in error) == (number == signal.SIGINT, False)
    assert not (broken / "out" / "summary.csv").exists()
    assert simulate(LONG, broken) == simulate(LONG, unbroken) == 0
    assert capsys.readouterr().err.count("Resuming") == 1
    assert (broken / "out" / "summary.csv").read_bytes() == (unbroken / "out" / "summary.csv").read_bytes()


def test_ctrl_c_within_the_writing_of_a_chunk_is_no_error(tmp_path, capsys, monkeypatch):
    """There, zipfile's clean-up raises a ValueError in its place."""

    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(zipfile._ZipWriteFile, "__enter__", interrupted)
    monkeypatch.setattr(zipfile.ZipFile, "__del__", lambda _: None)
    assert simulate(LONG.replace("200_000", "6"), tmp_path) == 130
    assert "the same command resumes" in capsys.readouterr().err
    with pytest.raises(KeyboardInterrupt):
        bj.simulate(bj.BS(0.5, 1), 5, 3, run={"mean": lambda x: x.mean(1)}, out=tmp_path / "library")


def test_an_error_stays_an_error_while_an_earlier_ctrl_c_is_being_handled(tmp_path):
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        assert simulate("replications = 6", tmp_path) == 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replications", "replicatons", "unknown key 'replicatons'; did you mean 'replications'"),
        ("replications = 6", "", "needs the key 'replications'"),
        ("= 6", "= 6.5", "replications must be a whole number"),
        ("= 6", "=", "line 2"),
        ("[40, 50]", "[40, 40]", "n must list at least one value, and none twice"),
        ("[40, 50]", "[40, 1]", "n must be a whole number from 2"),
        ("keep = true", 'keep = "yes"', "keep must be true or false"),
        ("keep = true", "levels = [5]", "each of levels must be one number between 0 and 1"),
        ("keep = true", "version = 4", "version 4"),
        ("alpha = 0.5", "alpha = -0.5", "alpha must be positive"),
        ("alpha = 0.5", "alpha = nan", "distribution.alpha must be a number"),
        ("beta = 1", 'beta = 1\nmodel = "bs"', "unknown key 'gamma'"),
        ("[run.fit]", '[run.fit]\npenalty = "firth"', "[run.fit]: penalty must be"),
        ("[run.fit]", "[run.fit]\nseed = 1", "[run.fit] has an unknown key 'seed'"),
        ("[run.fit]", '[run."=1+1"]', "a name starts with a letter"),
        ('"lr_test"', '"lrtest"', "did you mean 'lr_test'"),
        ('gamma = "truth"', "gama = 0", "[run.lr]: BBS has no parameter 'gama'"),
        ('"truth"', '"zero"', 'run.lr.null.gamma must be a number or "truth"'),
        ("= 19", "= 0", "[run.lr]: n_resamples must be"),
        ('method = "wald"', 'method = "bca"', "[run.wald]: method must be one of"),
    ],
)
def test_a_wrong_key_or_value_is_named_before_any_work(old, new, message, tmp_path, capsys):
    assert simulate(STUDY.replace(old, new), tmp_path) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert message in error
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("function", _FUNCTIONS)
def test_every_function_is_checked_without_being_run(function, monkeypatch):
    monkeypatch.setattr(executor, "run", lambda tasks, _: tasks and pytest.fail("it was run"))
    options = _OPTIONS[_FUNCTIONS[function]]
    given = {key: value for key, value in {"null": {"gamma": 0}, "p": 0.1}.items() if key in options}
    study = tomllib.loads(STUDY) | {"run": {function: given}}
    assert len(read_grid(study).points) == 4
    for key in set(options) - {"null", "fixed", "at"}:
        with pytest.raises(ValueError, match=rf"\[run.{function}\]: "):
            read_grid(
                study
                | {"run": {function: given | {key: -1 if key in ("strength", "level", "p", "n_resamples") else "?"}}}
            )


def test_the_manuals_example_is_a_valid_study():
    (example,) = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "simulation.md").read_text("utf-8"), re.DOTALL)
    assert len(read_grid(tomllib.loads(example)).points) == 6
