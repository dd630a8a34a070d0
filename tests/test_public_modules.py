from importlib import import_module

import pytest

import bbsjax as bj


@pytest.mark.parametrize(("name", "member"), [("plots", "histogram"), ("datasets", "load")])
def test_a_public_module_can_be_imported_by_its_name(name, member):
    assert import_module(f"bbsjax.{name}") is getattr(bj, name)
    names = {}
    exec(f"from bbsjax.{name} import {member}", names)
    assert names[member] is getattr(getattr(bj, name), member)
