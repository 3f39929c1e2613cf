"""Imports point downward only."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import skfem_moments

PACKAGE = Path(skfem_moments.__file__).parent
LAYERS = [
    {"allocator", "arguments", "errors", "memory", "pickling", "progress", "slicing", "symmetric", "threads"},
    {"hmatrix", "lowrank", "kernels"},
    {"assembly", "io"},
    {"solvers"},
    {"moments", "expansion", "bem"},
    {"cli", "__init__", "__main__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}
UNKNOWN_TO = {
    "solvers": {"io", "meshio"},
    "hmatrix": {"skfem", "meshio", "kernels", "lowrank"},
    "lowrank": {"skfem", "meshio"},
    "kernels": {"skfem", "meshio"},
}


def imports():
    """Each file, its part of the package, and a part or outside library that it imports."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                names = [f"{module}.{alias.name}" for alias in node.names]
            else:
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            for name in names:
                inside, target = name.startswith("skfem_moments."), name.split(".")
                yield path, parts[1], target[1] if inside else target[0], inside


def test_no_part_imports_from_a_higher_layer():
    inner = [(path, part, target) for path, part, target, inside in imports() if inside]
    assert len(inner) > 100
    assert [
        (path, target) for path, part, target in inner if LEVEL.get(target, len(LAYERS) - 1) > LEVEL[part]
    ] == []


def test_parts_know_nothing_of_what_is_not_their_business():
    assert [(path, target) for path, part, target, _ in imports() if target in UNKNOWN_TO.get(part, ())] == []
