"""Imports run one way, as docs/architecture.md lays out."""

import ast
from pathlib import Path

import pytest

import mpolaron_jax as mp

PACKAGE = Path(mp.__file__).parent
LAYERS = ["_checks", "_progress", "baths", "models", "systems", "ansatz", "functional"]
LAYERS += ["observables", "solve", "exact", "batch", "plot", "cli"]
FILES = [
    path
    for path in sorted(PACKAGE.rglob("*.py"))
    if not (path.parent == PACKAGE and path.stem.startswith("__"))
]


def imports(path):
    """The layers and the libraries that a file imports."""
    depth = len(path.relative_to(PACKAGE).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level in (0, depth):
            yield from [node.module.split(".")[0]] if node.module else (n.name for n in node.names)
        elif isinstance(node, ast.Import):
            yield from (name.name.split(".")[0] for name in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_layer_imports_only_from_above(layer):
    files = [path for path in FILES if Path(path.relative_to(PACKAGE).parts[0]).stem == layer]
    allowed = LAYERS[:4] if layer == "exact" else LAYERS[: LAYERS.index(layer)]
    assert files
    assert {name for path in files for name in imports(path) if name in LAYERS} <= set(allowed)


def test_one_module_imports_jaxopt():
    assert [path.name for path in FILES if "jaxopt" in imports(path)] == ["lbfgs.py"]
