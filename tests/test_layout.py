"""Imports point down the layers only, and the lowest two do without PETSc."""

import ast

import pytest
from support import ROOT

LAYERS = ["cli", "studies", "results", "solvers", "models", "space"]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    forbidden = [f"fpdist.{above}" for above in LAYERS[: LAYERS.index(layer)]]
    forbidden += ["petsc4py", "slepc4py"] if layer in ("models", "space", "results") else []
    for path in (ROOT / "fpdist" / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) else []
            assert not any(name.startswith(tuple(forbidden)) for name in names), path
