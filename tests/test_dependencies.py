"""Every package that the source imports is declared, and not merely brought along by another."""

import ast
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
DASK_MODULES = {ROOT / "bbsjax/simulation/cluster.py", ROOT / "bbsjax/simulation/worker.py"}


def declared(requirements):
    """Each of our dependencies is imported under its own name."""
    return {re.match(r"[\w-]+", requirement)[0].lower().replace("-", "_") for requirement in requirements}


def imported(paths):
    """Other projects' top-level packages, inside functions too."""
    modules = set()
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            if isinstance(node, ast.ImportFrom):
                modules.add(node.module)
    packages = {module.partition(".")[0] for module in modules}
    return packages - sys.stdlib_module_names - {"bbsjax"}


def test_the_package_imports_only_what_it_depends_on():
    packages = imported(set(ROOT.glob("bbsjax/**/*.py")) - DASK_MODULES)
    assert "jaxopt" in packages  # which is imported within a function
    assert packages - declared(PROJECT["dependencies"]) == set()


def test_the_dask_scheduler_imports_only_what_its_extra_adds():
    requirements = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dask"]
    assert imported(DASK_MODULES) - declared(requirements) == set()
