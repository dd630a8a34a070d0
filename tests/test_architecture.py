import ast
from functools import partial
from graphlib import TopologicalSorter
from pathlib import Path

import jax.numpy as jnp
import pytest
from scipy import stats

import bbsjax as bj
from bbsjax.inference.hypothesis_tests.all_tests import STATISTICS
from bbsjax.inference.hypothesis_tests.pvalue_methods import Statistic
from bbsjax.output.text.hypothesis_tests import side_by_side
from bbsjax.solvers import choice
from bbsjax.solvers.problem import solution
from bbsjax.solvers.protocol import Search

PACKAGE = Path(bj.__file__).parent
LAYERS = ["version", "runtime", "numerics", "data", "models", "likelihood", "solvers", "batching"]
LAYERS += ["inference", "derivations", "simulation", "output"]
LAYERS += ["readers", "datasets", "plots", "__init__", "report", "reproduction", "cli", "__main__"]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in PACKAGE.rglob("*.py")
}


def is_renderer_on_demand(node):
    """A result imports from ``output`` within the method that prints, plots or stores it."""
    return isinstance(node, ast.ImportFrom) and node.module.startswith("bbsjax.output.") and node.col_offset > 0


def imports(tree):
    """The package's modules that this one imports, inside functions too, but for a result's renderers."""
    names = set()
    for node in ast.walk(tree):
        if is_renderer_on_demand(node):
            continue
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        if isinstance(node, ast.ImportFrom):
            assert not node.level
            names |= {name if (name := f"{node.module}.{a.name}") in MODULES else node.module for a in node.names}
    return names & MODULES.keys()


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_no_files_import_each_other_in_a_circle():
    assert len([*TopologicalSorter({name: imports(tree) for name, tree in MODULES.items()}).static_order()]) > 100


def test_imports_point_down_the_layers():
    def level(module):
        return LAYERS.index([*module.split("."), "__init__"][1])

    upward = [(name, used) for name, tree in MODULES.items() for used in imports(tree) if level(used) > level(name)]
    assert upward == []


def test_no_module_reads_anothers_private_members():
    """A class may use those that it inherits."""
    found = []
    for module, tree in MODULES.items():
        nodes = [*ast.walk(tree)]
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
        own |= {
            getattr(n, "id", None) or n.attr
            for n in nodes
            if isinstance(getattr(n, "ctx", None), ast.Store) and isinstance(n, ast.Name | ast.Attribute)
        }
        own |= {"_replace", "_asdict", "_fields", "_make"}  # a named tuple's are public
        own |= {"_lowering"}  # JAX has no public way to a program's constants
        own |= {"_current_frames", "_getframe"}  # documented, despite their names
        for node in nodes:
            if isinstance(node, ast.ImportFrom) and node.module in MODULES:
                found += [(module, alias.name) for alias in node.names if is_private(alias.name)]
            if isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr not in own:
                owner = ast.unparse(node.value)
                found += [] if owner in ("self", "cls") or owner.startswith("super(") else [(module, ast.unparse(node))]
    assert found == []


def test_a_new_statistic_is_one_entry(x, monkeypatch):
    monkeypatch.setitem(STATISTICS, "twice", Statistic(lambda fits: 2 * fits.lr()))
    tests = bj.all_tests(x, {"gamma": 0.0}, n_resamples=99)
    assert tests["twice_bootstrap"].pvalue == tests["lr_bootstrap"].pvalue
    assert tests["twice_asymptotic"].pvalue == pytest.approx(stats.chi2.sf(2 * tests["lr_asymptotic"].statistic, 1))
    assert "twice" in side_by_side(tests).lower()
    assert bj.from_dict(tests["twice_bootstrap"].to_dict()) == tests["twice_bootstrap"]


def test_a_new_solver_is_one_class_and_gets_only_the_data_that_it_declares(x, monkeypatch):
    def closed_form(data, _):
        mean = partial(jnp.average, axis=1, weights=data.weights, keepdims=True)
        centre = mean(y := jnp.log(data.x))
        sigma = jnp.sqrt(mean((y - centre) ** 2))
        loglik = -data.weights.sum(1, keepdims=True) * (jnp.log(2 * jnp.pi * jnp.e * sigma**2) / 2 + centre)
        return solution((sigma, jnp.exp(centre)), loglik, 0.0, sigma > 0)

    class ClosedForm(Search):
        name = "closed-form"

        def supports(self, problem):
            return problem.model is bj.Lognormal and not problem.fixed

        def kernel(self, problem, rows):
            return closed_form, None

    monkeypatch.setattr(choice, "SOLVERS", [*choice.SOLVERS, ClosedForm()])
    result = bj.fit([x, x[:20]], "lognormal", solver="closed-form")
    assert result.loglik == pytest.approx(bj.fit([x, x[:20]], "lognormal").loglik)
    with pytest.raises(ValueError, match="the closed-form solver cannot fit Lognormal to data with censoring"):
        bj.fit(x, "lognormal", censored=x > 9, solver="closed-form")
