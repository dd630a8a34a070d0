"""One run at a time writes to a folder."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import pytest

from bbsjax.simulation.lock import LOCK
from tests.simulation.test_folder import mean, same, snapshot, study

gate = ModuleType("gate")  # so that its events are no part of a description


def held_up(x):
    gate.entered.set()
    assert gate.open.wait(60)
    return mean(x)


@pytest.mark.parametrize("second", [{"run": {"mean": held_up}}, {"n": 6}], ids=["the same study", "another"])
def test_a_second_run_is_refused_and_the_first_is_undisturbed(tmp_path, second):
    gate.entered, gate.open = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(study, tmp_path, run={"mean": held_up})
        try:
            assert gate.entered.wait(60)
            (tmp_path / f".{'a' * 32}.part").write_text("the first run's draft")
            before = snapshot(tmp_path)
            with pytest.raises(ValueError, match="another run is writing to"):
                study(tmp_path, **second)
            assert snapshot(tmp_path) == before
        finally:
            gate.open.set()
        assert same(first.result(), study(None))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["chunks", "study.json"]


def test_a_killed_runs_lock_blocks_nobody(tmp_path):
    code = "import sys, filelock; lock = filelock.FileLock(sys.argv[1]); lock.acquire(); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, tmp_path / LOCK], **pipes) as process:
        process.stdout.readline()
        with pytest.raises(ValueError, match="another run"):
            study(tmp_path)
        process.kill()
    assert same(study(tmp_path), study(None))


def test_a_read_only_folder_opens_if_finished_and_is_refused_if_not(tmp_path):
    first = study(tmp_path)
    tmp_path.chmod(0o555)
    before = snapshot(tmp_path)
    assert same(study(tmp_path), first)
    assert snapshot(tmp_path) == before
    max(tmp_path.rglob("*.npz")).unlink()
    with pytest.raises(ValueError, match="read-only"):
        study(tmp_path)


def test_a_folder_may_be_a_link_even_to_one_that_is_yet_to_be_made(tmp_path):
    (tmp_path / "link").symlink_to("scratch/study")
    assert same(study(tmp_path / "link"), study(tmp_path / "scratch" / "study"))
    assert (tmp_path / "link").is_symlink()
    assert len(list(tmp_path.glob("scratch/study/chunks/*/*.npz"))) == 5
