"""What loads when, and which part of the package may import which."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import torch_blindinpaint as bi

PACKAGE = Path(bi.__file__).parent
#: From the bottom up. No part imports from a row that comes after its own.
ROWS = [
    {"atomic", "axes", "ops", "noise", "samples"},
    {"backends"},
    {"solvers", "detectors"},
    {"layers", "baselines"},
    {"compat"},
    {"pipeline"},
    {"io"},
    {"training"},
    {"cli", "integrations"},
    {"__main__"},
]

SCRIPT = """
import sys
import torch_blindinpaint as bi
assert "torch" not in sys.modules
bi.AOP(learn=("lambda1",)), bi.PenalizedAOP(), bi.TVInpaint(), bi.OutlierMask(0.1)
bi.LearnedAOP(1, (4,)), bi.load_layer, bi.noise, bi.kernels
heavy = {"lightning", "pytorch_lightning", "numba", "triton", "torchvision", "torch._dynamo"}
assert not heavy & sys.modules.keys(), heavy & sys.modules.keys()
import torch
bi.AOP(backend="torch")(torch.rand(1, 4, 4))
assert not heavy & sys.modules.keys(), heavy & sys.modules.keys()
"""


def test_nothing_heavy_loads_until_it_is_needed():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def imported_names(path):
    """All that a file imports, at any depth of nesting, each split at its dots."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        yield from (name.split(".") for name in names)


def imported_parts(path):
    """The package's top-level names that a file imports."""
    return [name[1] for name in imported_names(path) if name[0] == bi.__name__ and name[1:]]


@pytest.mark.parametrize(
    ("library", "home"), [("numba", "numba"), ("llvmlite", "numba"), ("triton", "triton")]
)
def test_a_compiler_is_imported_only_in_its_own_folder(library, home):
    sources = PACKAGE.rglob("*.py")
    users = {path.parent for path in sources for name in imported_names(path) if name[0] == library}
    assert {path.relative_to(PACKAGE).parts[:2] for path in users} == {("backends", home)}


def test_imports_only_point_downwards():
    row = {part: index for index, parts in enumerate(ROWS) for part in parts}
    row["__version__"] = -1
    edges = {
        (path.relative_to(PACKAGE).parts[0].removesuffix(".py"), part, path.name)
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "__init__.py"
        for part in imported_parts(path)
    }
    assert ("layers", "solvers", "aop.py") in edges
    pairs = {(a, b) for a, b, _ in edges if a != b}
    assert not pairs & {(b, a) for a, b in pairs}, "two parts import each other"
    assert [(a, b, file) for a, b, file in edges if row[b] > row[a]] == []
