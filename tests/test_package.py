import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bbsjax as bj

PACKAGE, ROOT = Path(bj.__file__).parent, Path(__file__).parents[1]
LAYERS = ["numerics", "distributions", "likelihood", "solvers", "batching", "inference", "simulation", "data"]
LAYERS += ["presentation", "report", "reproduction", "cli"]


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
            modules = [node.module for node in ast.parse(path.read_text()).body if isinstance(node, ast.ImportFrom)]
            used = {module.split(".")[1] for module in modules if module.startswith("bbsjax.")}
            assert used <= set(LAYERS[: level + 1]), path


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_the_manuals_examples_run_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, names)
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
