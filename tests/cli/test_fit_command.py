"""The command as a user runs it, in a process of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import bbsjax as bj
from bbsjax.cli.main import main


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


@pytest.fixture
def bbsjax(home):
    def run(*arguments, stdin=""):
        env = os.environ | {
            "XDG_CACHE_HOME": str(home),
            "BBSJAX_CACHE": "",
            "PYTHONPATH": str(Path(bj.__file__).parents[1]),
        }
        command = [sys.executable, "-m", "bbsjax", *map(str, arguments)]
        return subprocess.run(command, input=stdin, capture_output=True, text=True, env=env, cwd=home, check=True)

    return run


def test_the_table(bbsjax):
    first, second = bbsjax("fit", "adhesive"), bbsjax("fit", "adhesive")
    assert (first.stdout, first.stderr, second.stderr) == (second.stdout, "", "")
    lines = [line.split() for line in first.stdout.splitlines()]
    assert ["gamma", "-1.38642", "0.35253"] in lines
    assert ["AIC", "260.0631"] in lines
    assert "n = 48" in first.stdout


@pytest.mark.slow
def test_json_from_a_file_and_from_standard_input(bbsjax, tmp_path, x):
    text = "id,Strength\n" + "".join(f"{i},{value}\n" for i, value in enumerate(x))
    (tmp_path / "my data.csv").write_text(text)
    stored = json.loads(bbsjax("fit", tmp_path / "my data.csv", "--column", "strength", "--json").stdout)
    assert json.loads(bbsjax("fit", "-", "--column", "2", "--json", stdin=text).stdout) == stored
    assert bj.from_dict(stored).params == pytest.approx(bj.fit(x).params, rel=1e-9)
    assert {"n", "params", "se", "loglik", "objective", "status"} <= stored.keys()


def test_a_limit_is_reported_not_raised(bbsjax):
    done = bbsjax("fit", "runoff", "--model", "GBS2", "--json")
    assert json.loads(done.stdout)["status"] == "limit"
    assert "lognormal" in done.stderr
    assert "lognormal" in bbsjax("fit", "runoff", "--model", "gbs2").stdout


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cache folder is moved by XDG_CACHE_HOME")
def test_the_cache_is_private_and_survives_damage(bbsjax, home):
    def stamps():
        return {path: path.stat().st_mtime_ns for path in (home / "bbsjax").iterdir()}

    expected, before = bbsjax("fit", "adhesive").stdout, stamps()
    assert before
    assert (home / "bbsjax").stat().st_mode & 0o777 == 0o700
    bbsjax("fit", "runoff")
    assert stamps() == before  # nothing was compiled again
    for path in before:
        path.write_bytes(path.read_bytes()[:5000])
    assert bbsjax("fit", "adhesive").stdout == expected


@pytest.mark.slow
def test_jaxs_own_cache_does_not_spoil_the_commands(tmp_path):
    settings = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    for home in ("first", "second", "second"):
        env = os.environ | settings | {"BBSJAX_CACHE": str(tmp_path / home)}
        done = subprocess.run([sys.executable, "-m", "bbsjax", "fit", "adhesive"], env=env, capture_output=True)
        assert b"-1.38642" in done.stdout


@pytest.mark.slow
def test_a_cache_that_others_can_write_is_not_used(tmp_path):
    tmp_path.chmod(0o777)
    command = [sys.executable, "-m", "bbsjax", "fit", "runoff", "--model", "gbs2"]
    assert b"-14.7322" in subprocess.check_output(command, env=os.environ | {"BBSJAX_CACHE": str(tmp_path)})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "required: COMMAND"),
        (["fit"], "required: DATA"),
        (["fit", "adhesiv"], "no file 'adhesiv'; the bundled sets are adhesive"),
        (["fit", "."], "cannot read '.'"),
        (["fit", "adhesive", "--model", "gompertz"], "invalid choice"),
        (["fit", "adhesive", "--column", "life"], "no column 'life'"),
        (["fit", "two.csv"], "two distinct values"),
        (["fit", "runoff"], "write ./runoff"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    Path("two.csv").write_text("1\n2\n1\n")
    Path("runoff").write_text("1\n2\n3\n")
    assert main(arguments) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert message in error
