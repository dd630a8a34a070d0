import errno
import json
import os
import shutil
from functools import partial, wraps
from operator import methodcaller
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bbsjax as bj
from bbsjax.simulation.cell import Cell
from bbsjax.simulation.folder import Folder


def mean(x):
    return x.mean(axis=1)


def study(out, **changes):
    options = {"dist": bj.BS(0.5, 1), "n": 5, "replications": 50, "run": {"mean": mean}, "chunk_size": 10}
    return bj.simulate(**options | changes, out=out)


def snapshot(folder):
    return {
        path: (path.is_file() and path.read_bytes(), path.stat().st_mtime_ns) for path in [folder, *folder.rglob("*")]
    }


def same(first, second):
    np.testing.assert_equal((first.summary, first.columns), (second.summary, second.columns))
    return True


@pytest.fixture
def computed(monkeypatch):
    """Where each chunk that is computed starts."""
    starts, compute = [], Cell.compute
    monkeypatch.setattr(Cell, "compute", lambda cell, start, *more: starts.append(start) or compute(cell, start, *more))
    return starts


def test_saved_chunks_are_read_and_damaged_ones_redone(tmp_path, computed):
    whole = study(tmp_path)
    files = sorted(tmp_path.rglob("*.npz"))
    files[0].write_bytes(files[0].read_bytes()[:-40])
    content = files[1].read_bytes()
    value = whole.columns["mean"][15].tobytes()
    files[1].write_bytes(content.replace(value, bytes([value[0] ^ 1]) + value[1:]))
    shutil.copy(files[4], files[2])
    (tmp_path / f".{'a' * 32}.part").write_text("left by a kill")
    computed.clear()
    assert same(study(tmp_path, chunk_size=7), whole)
    assert sorted(computed) == [0, 10, 20, 30]  # the last to check the first sound chunk
    assert sorted(path.name for path in tmp_path.iterdir()) == ["chunks", "study.json"]


def scaled(factor, part=slice(1)):
    return wraps(mean)(lambda x: factor * mean(x[:, part]))


class Column:
    def __init__(self, index):
        self._index = index

    def __call__(self, x):
        return x[:, self._index]


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({}, {"n": 6}, "its n is 5, not 6"),
        ({}, {"seed": 1}, "its seed"),
        ({}, {"replications": 60}, "its replications is 50, not 60"),
        ({}, {"dist": bj.BS(0.6, 1)}, "its alpha is 0.5, not 0.6"),
        ({"run": {"a": lambda x: x[:, 0]}}, {"run": {"a": lambda x: x[:, 1]}}, "its a is"),
        ({"run": {"a": Column(0)}}, {"run": {"a": Column(1)}}, "its a is"),
        ({"run": {"a": scaled(1, slice(2))}}, {"run": {"a": scaled(1, slice(3))}}, "its a is"),
        ({"run": {"a": methodcaller("mean", 1)}}, {"run": {"a": methodcaller("std", 1)}}, "its a is"),
        ({"run": {"a": scaled(1)}}, {"run": {"a": scaled(2)}}, "its a is"),
        ({"run": {"a": partial(np.std, axis=1)}}, {"run": {"a": partial(np.std, axis=1, ddof=1)}}, "its ddof"),
    ],
)
def test_another_studys_folder_is_refused_and_untouched(first, second, message, tmp_path):
    study(tmp_path, **first)
    before = snapshot(tmp_path)
    with pytest.raises(ValueError, match=f"belongs to another study \\({message}"):
        study(tmp_path, **second)
    study(tmp_path, **first)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("thesis.tex", "", "holds 'thesis.tex' but no study.json"),
        ("study.json", "{", "damaged or not a bbsjax study's"),
        ("study.json", json.dumps({"format": "bbsjax.study", "version": 2, "study": {}}), "version 2.*upgrade"),
    ],
)
def test_a_folder_of_other_files_is_refused(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    before = snapshot(tmp_path)
    with pytest.raises(ValueError, match=message):
        study(tmp_path)
    with pytest.raises(ValueError, match="is a file"):
        study(tmp_path / name)
    assert snapshot(tmp_path) == before


def test_of_two_studies_that_start_together_the_later_is_refused(tmp_path):
    slower = Folder(tmp_path, {"kind": "other"})
    study(tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(ValueError, match="another study"), slower.writing("summary.csv"):
        pass
    assert snapshot(tmp_path) == before


def test_a_study_that_fails_at_once_leaves_the_folder_free(tmp_path):
    with pytest.raises(ValueError, match="has shape"):
        study(tmp_path, run={"mean": np.mean})
    assert same(study(tmp_path), study(None))


def test_a_full_disk_is_a_clear_error_and_loses_nothing(tmp_path, monkeypatch, computed):
    room = [1] * 3  # the manifest and two chunks

    def fsync(_):
        if not room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        room.pop()

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"the disk is full.*same command resumes"):
            study(tmp_path)
    assert sum(path.is_file() for path in snapshot(tmp_path)) == 3
    computed.clear()
    resumed = study(tmp_path)
    assert len(computed) == 1 + 3  # a check of the saved rows, and the rest
    assert same(resumed, study(None))


def test_a_folder_of_version_1_opens_and_resumes(tmp_path, computed):
    shutil.copytree(Path(__file__).parent / "study_v1", tmp_path / "old")  # it lacks the last of its three chunks
    run = {"fit": bj.fit, "lr": partial(bj.lr_test, null={"gamma": 0}, n_resamples=19)}
    options = {"dist": bj.BBS(0.5, 1, -1), "n": 50, "replications": 6, "run": run}
    resumed = study(tmp_path / "old", **options)
    assert computed == [4]
    pd.testing.assert_frame_equal(*(pd.DataFrame(s.columns) for s in (resumed, study(None, **options))), rtol=1e-7)
