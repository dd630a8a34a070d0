import ast
import inspect
import re
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import pytest

import bbsjax as bj

PACKAGE, ROOT = Path(bj.__file__).parent, Path(__file__).parents[1]
LAYERS = ["numerics", "distributions", "likelihood", "solvers", "batching", "inference", "derivations"]
LAYERS += ["simulation", "data", "presentation", "report", "reproduction", "cli"]


def test_importing_changes_no_jax_setting_and_loads_nothing_slow():
    code = """
import sys, jax
before = dict(jax.config.values)
import bbsjax
assert {name: jax.config.values[name] for name in before} == before
assert not {"jaxopt", "scipy.optimize", "scipy.stats", "tabulate", "tqdm", "matplotlib", "dask"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-W", "error", "-c", code], cwd=PACKAGE.parent, check=False).returncode == 0


def test_imports_point_down_the_layers():
    for level, layer in enumerate(LAYERS):
        for path in (PACKAGE / layer).rglob("*.py"):
            tree = ast.parse(path.read_text())
            for node in ast.walk(tree):
                if isinstance(node, ast.Import) and level < LAYERS.index("report"):  # the top level has all below it
                    assert not any(alias.name.startswith("bbsjax") for alias in node.names), path
                if isinstance(node, ast.ImportFrom) and node.module.startswith("bbsjax"):
                    when_asked = [] if node in tree.body or level < LAYERS.index("inference") else ["presentation"]
                    assert node.module.split(".")[1] in ["version", *LAYERS[: level + 1], *when_asked], path
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("name", bj.__all__)
def test_a_public_name_has_a_docstring_and_so_have_its_members(name):
    value = getattr(bj, name)
    assert value.__doc__
    if inspect.isclass(value) or inspect.ismodule(value):
        for member in (member for member in getattr(value, "__all__", dir(value)) if not member.startswith("_")):
            if callable(item := getattr(value, member)) or isinstance(item, property | cached_property):
                assert inspect.getdoc(item), member


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_the_manuals_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, names)
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
