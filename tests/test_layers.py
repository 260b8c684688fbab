"""Imports run one way, as docs/architecture.md lays out."""

import ast
import importlib.util
from pathlib import Path

import pytest

import mpolaron_jax as mp

PACKAGE = Path(mp.__file__).parent
LAYERS = ["_support", "numerics", "baths", "interop", "models", "systems", "memory", "ansatz"]
LAYERS += ["variational", "observables", "ground", "dynamics", "spectra", "exact", "reading"]
LAYERS += ["storage", "plot", "kinds", "batch", "cli"]
FILES = [
    path
    for path in sorted(PACKAGE.rglob("*.py"))
    if not (path.parent == PACKAGE and path.stem.startswith("__"))
]


def layer_of(path):
    return Path(path.relative_to(PACKAGE).parts[0]).stem


def imports(source, package):
    """The full name of everything that a module of this package imports."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{name.name}" for name in node.names)
        elif isinstance(node, ast.Import):
            yield from (name.name for name in node.names)


def imports_of(path):
    return imports(path.read_text(), ".".join(path.relative_to(PACKAGE.parent).parts[:-1]))


def layers_among(names):
    """A public name, or the package as a whole, is no layer and so never allowed."""
    ours = (f"{name}.*".split(".") for name in names)
    return {parts[1] for parts in ours if parts[0] == "mpolaron_jax"} - {"__version__"}


@pytest.mark.parametrize("layer", sorted({layer_of(path) for path in FILES}))
def test_layer_imports_only_from_above(layer):
    assert layer in LAYERS, "give the new folder its place here and in docs/architecture.md"
    allowed = ["_support", "baths", "models"] if layer == "exact" else LAYERS[: LAYERS.index(layer)]
    names = (name for path in FILES if layer_of(path) == layer for name in imports_of(path))
    assert layers_among(names) <= {*allowed, layer}


@pytest.mark.parametrize(
    "source",
    [
        "from ..ground import x",
        "from .. import ground",
        "import mpolaron_jax.ground.result",
        "from mpolaron_jax import ground",
        "def f():\n from mpolaron_jax.ground.result import Result",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert layers_among(imports(source, "mpolaron_jax.baths")) == {"ground"}


def private(name):
    return name.startswith("_") and not name.startswith("__")


def test_no_layer_uses_the_private_methods_of_another():
    trees = {path: list(ast.walk(ast.parse(path.read_text()))) for path in FILES}
    defined = {
        (layer_of(path), node.name)
        for path, nodes in trees.items()
        for node in nodes
        if isinstance(node, ast.FunctionDef) and private(node.name)
    }
    foreign = [
        f"{path.name}: {node.attr}"
        for path, nodes in trees.items()
        for node in nodes
        if isinstance(node, ast.Attribute)
        and any(node.attr == name for _, name in defined)
        and (layer_of(path), node.attr) not in defined
        and getattr(node.value, "id", None) != "self"
    ]
    assert not foreign


def test_one_module_imports_jaxopt():
    users = [p.name for p in FILES if any(n.split(".")[0] == "jaxopt" for n in imports_of(p))]
    assert users == ["lbfgs.py"]
