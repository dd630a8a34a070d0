import ast
from graphlib import TopologicalSorter
from pathlib import Path

import bbsjax as bj

PACKAGE = Path(bj.__file__).parent
LAYERS = ["version", "runtime", "numerics", "lifetimes", "models", "likelihood", "solvers", "batching", "inference"]
LAYERS += ["presentation", "results", "estimators", "hypotheses", "derivations", "simulation", "data", "__init__"]
LAYERS += ["report", "reproduction", "cli", "__main__"]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in PACKAGE.rglob("*.py")
}


def imports(tree):
    """The package's modules that this one imports, inside functions too."""
    names = set()
    for node in ast.walk(tree):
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

    assert [(name, used) for name, tree in MODULES.items() for used in imports(tree) if level(used) > level(name)] == []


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
        for node in nodes:
            if isinstance(node, ast.ImportFrom) and node.module in MODULES:
                found += [(module, alias.name) for alias in node.names if is_private(alias.name)]
            if isinstance(node, ast.Attribute) and is_private(node.attr) and node.attr not in own:
                owner = ast.unparse(node.value)
                found += [] if owner in ("self", "cls") or owner.startswith("super(") else [(module, ast.unparse(node))]
    assert found == []
