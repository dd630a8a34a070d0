"""Windows, macOS and network file systems, as far as mocks can stand for them."""

import errno
import io
import ntpath
import os
import socket
import sys
import threading
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import numpy as np
import pytest
import tqdm
from filelock import FileLock  # noqa: F401  (it asks for the platform on import, so that comes before any mock)

from bbsjax.cli import fit as fit_command
from bbsjax.cli.main import main
from bbsjax.runtime import cache, files, machine, threads
from bbsjax.runtime.files import check_writable, written_whole
from bbsjax.runtime.programs import program
from bbsjax.simulation import identity
from bbsjax.simulation.lock import LOCK, locked
from tests.simulation.test_folder import same, study


def raising(code):
    def call(*_, **__):
        raise OSError(code, os.strerror(code))

    return call


@pytest.fixture
def windows(monkeypatch):
    """It has none of these functions."""
    monkeypatch.setattr(sys, "platform", "win32")
    for name in ("getuid", "chown", "sched_getaffinity"):
        monkeypatch.delattr(os, name, raising=False)
    monkeypatch.setitem(sys.modules, "fcntl", None)


def write(path, text):
    with written_whole(path, text=True) as file:
        file.write(text)


def test_on_windows_a_warm_cache_is_read_with_no_redirection(windows, tmp_path, monkeypatch):
    def total():
        return program(lambda x: x.sum()).compute(np.ones(3))

    monkeypatch.setenv("BBSJAX_CACHE", str(tmp_path))
    assert total() == 3
    redirections = []
    with monkeypatch.context() as patch:
        patch.setattr(os, "dup2", lambda *descriptors: redirections.append(descriptors))
        patch.setattr(cache, "compile_with", lambda *_: pytest.fail("compiled again"))
        assert total() == 3
    assert redirections == []


class BrokenConsole(io.StringIO):
    writes = 0

    def isatty(self):
        return True

    def write(self, text):
        self.writes += 1
        raise OSError(errno.EBADF, "The handle is invalid")

    flush = raising(errno.EBADF)


def test_a_console_that_fails_neither_stops_nor_hangs_the_threads_that_share_a_bar(monkeypatch):
    monkeypatch.setattr(sys, "stderr", BrokenConsole())
    monkeypatch.setattr(threads, "_QUIET_SECONDS", 1e-9)
    monkeypatch.setattr(tqdm.tqdm, "_lock", threading.RLock(), raising=False)  # so that a failure spoils no other test
    finished = []

    def work(advance):
        advance(1)
        finished.append(True)

    def report():
        with threads.progress(None, "Reporting", mininterval=0, miniters=1) as advance:
            parts = [threading.Thread(target=work, args=[advance], daemon=True) for _ in range(3)]
            for part in parts:
                part.start()
            for part in parts:
                part.join()

    reporting = threading.Thread(target=report, daemon=True)
    reporting.start()
    reporting.join(20)
    assert not reporting.is_alive()
    assert len(finished) == 3
    assert sys.stderr.writes >= 3


def test_an_edit_of_the_source_is_seen_where_ctime_is_the_time_of_creation(monkeypatch):
    edited = SimpleNamespace(st_ctime_ns=0, st_mtime_ns=cache._IMPORTED + 1)
    stat = Path.stat
    monkeypatch.setattr(Path, "stat", lambda path, **more: edited if path.suffix == ".py" else stat(path, **more))
    with pytest.raises(LookupError):
        cache._source.__wrapped__()


def test_pruning_goes_on_past_a_file_that_another_process_has_open(tmp_path, monkeypatch):
    oldest, held = (tmp_path / f"{letter * 64}.program" for letter in "ab")
    for age, path in enumerate((oldest, held)):
        path.write_bytes(b"code")
        os.utime(path, (age, age))
    monkeypatch.setattr(cache, "_MAX_BYTES", 0)
    monkeypatch.setattr(Path, "unlink", lambda path: raising(errno.EACCES)() if path == held else os.remove(path))
    cache._prune(tmp_path)
    assert list(tmp_path.iterdir()) == [held]


def test_without_proc_or_affinities_every_core_is_used(windows, tmp_path, monkeypatch):
    monkeypatch.delenv("BBSJAX_THREADS", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    for name in ("_CGROUPS", "_MEMBERSHIP", "_MAPPINGS", "_MOST_MAPPINGS"):
        monkeypatch.setattr(machine, name, tmp_path / "absent")
    assert machine.thread_count() == 9
    assert not machine.is_short_of_mappings()


def test_on_windows_a_study_is_kept_in_a_folder_that_is_marked_read_only_as_documents_is(
    windows, tmp_path, monkeypatch
):
    stat = Path.stat

    def marked(path, **more):
        found = stat(path, **more)
        return os.stat_result((found.st_mode & ~0o222, *found[1:])) if path == tmp_path else found

    monkeypatch.setattr(Path, "stat", marked)
    assert same(study(tmp_path), study(None))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["chunks", "study.json"]


@pytest.mark.parametrize("name", ["run 12:30.html", "why?/report.html", "a|b.png"])
def test_on_windows_a_forbidden_name_is_refused_before_any_work(windows, tmp_path, name):
    with pytest.raises(ValueError, match=r"Windows allows no '[:?|]' in a name"):
        check_writable(tmp_path / name, make_folders=True)


def test_the_colon_of_a_drive_is_allowed():
    class Absent(PureWindowsPath):
        def is_file(self):
            return False

    assert files._obstacle_on_windows(Absent(r"C:\results\report.html")) is None


def test_a_drive_that_does_not_exist_is_named_as_the_cause(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Path, "exists", lambda _: False)
        with pytest.raises(ValueError, match="its drive does not exist"):
            check_writable(tmp_path / "study.json", make_folders=True)


def test_on_windows_a_file_that_is_open_in_excel_is_refused_before_any_work(windows, tmp_path, monkeypatch):
    write(tmp_path / "summary.csv", "old")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", raising(errno.EACCES))
        with pytest.raises(ValueError, match="another program has it open"):
            check_writable(tmp_path / "summary.csv")


@pytest.mark.parametrize(("refusals", "content"), [(2, "new"), (9, "old")])
def test_on_windows_a_rename_waits_a_little_for_a_virus_scanner(windows, tmp_path, monkeypatch, refusals, content):
    target = tmp_path / "summary.csv"
    write(target, "old")
    attempts = iter([raising(errno.EACCES)] * refusals + [os.replace])
    monkeypatch.setattr(Path, "replace", lambda *paths: next(attempts)(*paths))
    monkeypatch.setattr(files, "_PAUSES", (0, 0, 0))
    if content == "new":
        write(target, "new")
    else:
        with pytest.raises(PermissionError, match="Any older file is kept"):
            write(target, "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == [content]


def test_a_drive_that_cannot_sync_is_written_but_one_that_fails_to_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", raising(errno.ENOTSUP))
    write(tmp_path / "report.html", "Größe\n")
    monkeypatch.setattr(os, "fsync", raising(errno.EIO))
    with pytest.raises(OSError, match="cannot write"):
        write(tmp_path / "report.html", "lost")
    assert (tmp_path / "report.html").read_bytes() == "Größe\n".encode()


def test_on_windows_a_closed_pipe_ends_a_command_quietly(windows, monkeypatch, capfd):
    monkeypatch.setattr(fit_command, "run", raising(errno.EINVAL))
    with monkeypatch.context() as patch:
        patch.setattr(os, "dup2", lambda null, _: os.close(null))
        assert main(["fit", "adhesive"]) == 1
    assert capfd.readouterr().err == ""


def test_on_windows_the_standard_library_is_known_in_either_case(monkeypatch):
    monkeypatch.setattr(identity, "os", SimpleNamespace(path=ntpath))
    monkeypatch.setattr(identity, "_LIBRARIES", ("C:\\Python\\Lib\\",))
    assert identity._is_installed(r"c:\python\lib\statistics.py")
    assert not identity._is_installed(r"C:\Users\me\model.py")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def no_flock(request, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", raising(request.param))


def test_without_flock_one_run_at_a_time_still_writes(no_flock, tmp_path):
    with locked(tmp_path), pytest.raises(ValueError, match="another run is writing"):
        study(tmp_path)
    assert same(study(tmp_path), study(None))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["chunks", "study.json"]


def test_without_flock_the_refusal_says_how_to_clear_the_lock_of_a_run_killed_on_another_node(no_flock, tmp_path):
    with locked(tmp_path):
        marker = (tmp_path / LOCK).read_text()
    assert socket.gethostname() in marker
    (tmp_path / LOCK).write_text(marker.replace(socket.gethostname(), "another-node"))
    with pytest.raises(ValueError, match="If that run was killed, delete") as refusal:
        study(tmp_path)
    Path(str(refusal.value).partition("delete ")[2].removesuffix(" and try again")).unlink()
    assert same(study(tmp_path), study(None))


def test_with_flock_the_refusal_does_not_invite_anyone_to_delete_a_live_lock(tmp_path):
    with locked(tmp_path), pytest.raises(ValueError, match=r"choose another folder$"):
        study(tmp_path)
