"""A user's model is known by what it declares, and not by the records in which the package keeps that."""

import shutil
import sys
from collections import namedtuple

import pytest

import bbsjax as bj
from bbsjax.models.base import spec
from bbsjax.simulation.identity import describe
from tests.release import programs, programs_0_3
from tests.release.test_release import HERE, PROGRAMS, chunks

USERS_MODELS = {programs.Weibull, *programs_0_3.USERS_MODELS.values()}


def with_new_field(record):
    """The named tuple as a later release might have it: with its methods, and with one more field."""
    fields = namedtuple("Fields", [*record._fields, "added_later"])
    return type(type(record).__name__, (fields, type(record)), {})(*record, None)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="these folders know functions by Python 3.11's bytecode")
@pytest.mark.parametrize(
    ("release", "name"),
    [
        ("0.2.0", "users_weibull"),
        pytest.param("0.3.0", "users_gamma", marks=pytest.mark.slow),
        pytest.param("0.3.0", "users_beta", marks=pytest.mark.slow),
    ],
)
def test_a_releases_folder_resumes_after_spec_gains_a_field(release, name, tmp_path, monkeypatch):
    for model in USERS_MODELS:
        monkeypatch.setattr(model, "_spec", with_new_field(spec(model)))
    folder = shutil.copytree(HERE / release / f"{name}_half", tmp_path / "study")
    before = chunks(folder)
    study = PROGRAMS[release].STUDIES[name](out=folder)
    assert "added_later" in spec(study.dist)._fields
    assert before.items() < chunks(folder).items()
    assert chunks(folder).keys() == chunks(HERE / release / f"{name}_finished").keys()


def test_a_new_field_of_bounds_changes_no_identity(monkeypatch):
    model = programs.Weibull
    before = describe(model)
    bounds = {name: with_new_field(interval) for name, interval in spec(model).bounds.items()}
    monkeypatch.setattr(model, "_spec", spec(model)._replace(bounds=bounds))
    assert describe(model) == before


def test_each_declaration_is_part_of_the_identity():
    def identity(**declared):
        class Law(bj.Model):
            life: float = bj.parameter(**declared)

        return repr(describe(Law))

    positive = {"above": 0}
    variants = [{}, {"below": 0}, positive, positive | {"scale": True}, positive | {"kinked": True}]
    assert len({identity(**declared) for declared in variants}) == len(variants)
    assert identity(**positive) == identity(**positive)
