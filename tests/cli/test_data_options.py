import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import bbsjax as bj
from bbsjax.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(header, rows, command, *options):
        Path("data.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]), encoding="utf-8")
        assert main([command, "data.csv", *options]) == 0
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in options else out

    return run


@pytest.mark.slow
def test_a_frequency_table_gives_the_expanded_datas_results(run, x):
    table, expanded = list(zip(*np.unique(x, return_counts=True), strict=True)), x[:, None]
    assert run("x,k", table, "fit", "--count", "k").split("\n")[1:] == run("x", expanded, "fit").split("\n")[1:]
    options = "test", "--null", "gamma=0", "--resamples", "99", "--json"
    ours, theirs = run("x,k", table, *options, "--count", "k"), run("x", expanded, *options)
    assert {(test["source"]["failures"], test["source"]["columns"]["count"]) for test in ours.values()} == {(48, "k")}
    for key in ("statistic", "pvalue"):
        assert [test[key] for test in ours.values()] == pytest.approx([test[key] for test in theirs.values()], rel=1e-5)


def test_events(run, x):
    rows = [(min(value, 9), "yes" if value <= 9 else "no") for value in x]
    stored = run("t,Failed", rows, "fit", "--event", "failed", "--json")
    assert stored["params"] == pytest.approx(bj.fit(np.minimum(x, 9), censored=x > 9).params, rel=1e-6)
    out = run("t,Failed", rows, "test", "--event", "failed", "--null", "gamma=0", "--resamples", "19")
    assert all(text in out for text in (f"{sum(x > 9)} of them censored", "Wald"))
    assert not any(text in out for text in ("Score", "Severini"))


def test_groups_get_a_row_each_and_their_labels_stay_text(run, x):
    labels = ["_$a^$ <b>", "鋼", "few"]
    rows = [(labels[i % 2], value) for i, value in enumerate(x)] + [("few", 1)]
    stored = run("lot,$x_$", rows, "fit", "--by", "lot", "--json", "--plot", "groups.svg")
    assert (stored["groups"], stored["status"]) == (labels, ["ok", "ok", "invalid"])
    assert stored["loglik"][:2] == pytest.approx([bj.fit(x[i::2]).loglik for i in (0, 1)])
    assert {*labels, "$x_$"} <= set(ElementTree.parse("groups.svg").getroot().itertext())
    out = run("lot,x", rows, "fit", "--by", "lot")
    assert [line.split()[-1] for line in out.splitlines()[6:9]] == ["ok", "ok", "invalid"]
    assert "few: the sample has only one value" in out


FILES = Path(__file__).parents[1] / "readers" / "files"


@pytest.mark.parametrize(
    ("arguments", "beta"),
    [
        ("state_FS.csv", 808.25),
        ("status_3level.csv --failure Seal,Bearing", 808.25),
        ("cnsr.csv --censored CNSR", 808.25),
        ("cnsr.csv --event CNSR", 908.7),
        ("xcn_grouped.csv --count quantity", 808.25),
        ("base.csv --event none", 692.1),
        ("mixed_units.csv", 691.7),
        ("left_right_NA.csv", 808.25),
    ],
)
def test_the_options_reach_the_fit(arguments, beta, capsys):
    name, *options = arguments.split()
    assert main(["fit", str(FILES / name), "--model", "bs", "--json", *options]) == 0
    assert bj.from_dict(json.loads(capsys.readouterr().out)).params["beta"] == pytest.approx(beta, abs=0.05)


@pytest.mark.slow
def test_rounded_values_reach_the_fit(capsys):
    """The figures are SciPy's."""
    options = "--count count --resolution 20 --model bs --json"
    assert main(["fit", str(FILES / "rounded_unimodal.csv"), *options.split()]) == 0
    stored = json.loads(capsys.readouterr().out)
    assert (*stored["params"].values(), stored["loglik"]) == pytest.approx((0.249427, 99.9318, -831.45266), abs=5e-5)


@pytest.mark.parametrize("more", [[], ["--json"], ["--by", "lot"]])
def test_coarse_rounding_is_pointed_out_unless_the_values_are_declared_exact(more, tmp_path, capsys):
    rows = (FILES / "rounded_unimodal.csv").read_text().splitlines()[1:]
    (path := tmp_path / "a.csv").write_text("lot,t,k\n" + "".join(f"{lot},{row}\n" for lot in "ab" for row in rows))
    for declared in ([], ["--resolution", "none"]):
        assert main(["fit", str(path), "--model", "bs", "--count", "k", *more, *declared]) == 0
        assert "".join(capsys.readouterr()).count("--resolution 20") == (not declared)


def test_a_question_is_one_line_and_status_2(capsys):
    assert main(["fit", str(FILES / "xcn_grouped.csv"), "--column", "time"]) == 2
    assert capsys.readouterr() == (
        "",
        "bbsjax: column 'quantity' looks like counts; pass --count 'quantity', or --count none if it is not\n",
    )


def test_the_json_and_the_text_give_the_source(capsys):
    arguments = ["fit", str(FILES / "xcn_grouped.csv"), "--model", "bs", "--count", "none", "--encoding", "ascii"]
    assert main([*arguments, "--json"]) == main(arguments) == 0
    stored, text, *_ = capsys.readouterr().out.splitlines()
    assert json.loads(stored)["source"] == {
        "sheet": None,
        "columns": {"values": "time", "status": "category"},
        "unused": ["quantity"],
        "unit": None,
        "status": "'F' read as failed and 'C' read as censored",
        "resolution": None,
        "failures": 18,
        "censored": 2,
        "kinds": {"exact": 18, "left": 0, "interval": 0, "right": 2},
        "late": 0,
        "skipped": 0,
        "notes": [],
    }
    assert all(part in text for part in ("column 'time'", "2 of them censored and 18 failed", "not used: 'quantity'"))


def test_the_plot_is_written(run, x):
    run("x", x[:, None], "fit", "--plot", "fit.PNG")
    assert Path("fit.PNG").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "data.csv", "--plot", "fit.doc"], "ends in .png"),
        (["fit", "data.csv", "--plot", "no/fit.png"], "its folder does not exist"),
        (["report", "data.csv", "--out", "./data.csv"], "would be overwritten"),
        (["report", "data.csv", "--out", "."], "it is a folder"),
        (["report", "data.csv", "--resamples", "5"], "--resamples must be"),
        (["report", "data.csv"], "two distinct values"),
    ],
)
def test_a_mistake_writes_nothing(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("data.csv").write_text("1\n2\n1\n")
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("data.csv", "1\n2\n1\n")]
