"""Every output goes through a link or into a pipe, or is refused before any work."""

import os
import stat
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pytest

from bbsjax.cli.main import main
from bbsjax.runtime.files import written_whole
from bbsjax.simulation.cell import Cell

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX links, pipes and modes")

STUDY = 'replications = 4\nn = 9\nkeep = true\ndistribution = { model = "bs", alpha = 1, beta = 1 }\n[run.dip_test]'
SIMULATE, REPRODUCE = ["simulate", "study.toml", "--out", "out"], ["reproduce", "--only", "figure1", "--out", "out"]
COMMANDS = {  # an output, with its command and how it starts
    "out/page.html": (["report", "adhesive", "--out", "out/page.html"], b"<!"),
    "out/fit.png": (["fit", "adhesive", "--model", "bs", "--plot", "out/fit.png"], b"\x89PNG"),
    "out/summary.csv": (SIMULATE, b"model,alpha"),
    "out/replications.csv": (SIMULATE, b"model,alpha"),
    "out/figure1.png": (REPRODUCE, b"\x89PNG"),
    "out/index.html": (REPRODUCE, b"<!"),
}
ODD_SETTINGS = {"text.usetex": True, "font.size": 30, "axes.facecolor": "black", "savefig.bbox": "tight"}


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY)
    Path("out").mkdir()


@pytest.fixture(params=COMMANDS)
def output(request, monkeypatch, capfd):
    """The command has run once, and this output of it is then removed. A report's slow content is left out."""
    monkeypatch.setattr("bbsjax.report.findings.Findings", lambda *_: None)
    monkeypatch.setattr("bbsjax.report.page.render", lambda *_: "<!doctype html>")
    for name in ("answer", "basis", "cautions", "rounding"):
        monkeypatch.setattr(f"bbsjax.report.words.{name}", lambda _: [])
    path, (command, start) = Path(request.param), COMMANDS[request.param]
    assert main(command) == 0
    content = path.read_bytes()
    assert content.startswith(start)
    path.unlink()
    capfd.readouterr()
    return path, command, content


def forbid_work(monkeypatch):
    for name in ("bbsjax.cli.reading.load", "bbsjax.cli.simulate.run_cells", "bbsjax.reproduction.run.run_cells"):
        monkeypatch.setattr(name, lambda *_: pytest.fail("the work began"))


@pytest.mark.slow
def test_it_is_written_through_a_link_and_into_a_pipe(output):
    path, command, content = output
    path.symlink_to("../real")
    assert main(command) == 0  # it dangles
    assert Path("real").read_bytes() == content
    Path("real").write_text("old")
    Path("real").chmod(0o640)
    assert main(command) == 0
    assert (path.is_symlink(), Path("real").read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (True, content, 0o640)

    path.unlink()
    os.mkfifo(path)
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe, ThreadPoolExecutor(1) as pool:
        with open(path, "wb"):  # so that the reader sees no end until the command is done
            os.set_blocking(pipe.fileno(), True)
            read = pool.submit(pipe.read)
            assert main(command) == 0
        assert (read.result(), path.is_fifo()) == (content, True)


@pytest.mark.slow
def test_an_unwritable_one_is_refused_before_any_work(output, monkeypatch, capfd):
    path, command, _ = output
    forbid_work(monkeypatch)

    def assert_refused(cause):
        assert main(command) == 2
        out, error = capfd.readouterr()
        assert (out, error.count("\n"), cause in error) == ("", 1, True)

    path.write_text("mine")
    with monkeypatch.context() as patch:  # another user's file
        patch.setattr(os, "access", lambda file, _: Path(file) != path)
        assert_refused("it is read-only")
    path.chmod(0o444)
    assert_refused("it is read-only")
    assert path.read_text() == "mine"
    path.unlink()
    path.symlink_to(path.name)
    assert_refused("symbolic links")
    path.unlink()
    Path("shut").mkdir(0o555)
    path.symlink_to("../shut/file")
    assert_refused("shut is read-only")


@pytest.mark.parametrize("output", ["out/page.html"], indirect=True)
def test_standard_output_gets_the_file_alone_and_keeps_what_it_had(output, capfd):
    os.write(1, b"earlier ")
    assert main(["report", "adhesive", "--out", "/dev/stdout"]) == 0
    out, error = capfd.readouterr()
    assert (out, "48 values" in error) == ("earlier <!doctype html>", True)


def test_a_read_only_study_is_printed_if_finished(monkeypatch, capsys):
    assert main(SIMULATE) == 0
    Path("out/summary.csv").unlink()
    Path("out").chmod(0o555)
    monkeypatch.setattr(Cell, "compute", None)
    assert main(SIMULATE) == 0
    assert capsys.readouterr().out.count("4 samples of 9") == 2
    assert not Path("out/summary.csv").exists()
    assert main([*SIMULATE[:-1], "out/new"]) == 2
    assert "is read-only" in capsys.readouterr().err


def test_a_writable_file_in_a_read_only_folder_is_written_in_place():
    (path := Path("out/file")).write_text("old")
    Path("out").chmod(0o555)
    inode = path.stat().st_ino
    with written_whole(path, text=True) as file:
        file.write("new")
    assert (path.read_text(), path.stat().st_ino) == ("new", inode)


@pytest.mark.slow
@pytest.mark.parametrize("output", ["out/fit.png", "out/figure1.png"], indirect=True)
def test_a_picture_ignores_matplotlibs_settings_and_leaves_them(output):
    path, command, content = output
    with matplotlib.rc_context(ODD_SETTINGS):
        assert main(command) == 0
        assert {name: matplotlib.rcParams[name] for name in ODD_SETTINGS} == ODD_SETTINGS
    assert path.read_bytes() == content
