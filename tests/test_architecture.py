"""Imports run one way, and a name means one thing."""

import ast
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "ancrt"
LAYERS = [
    *("errors", "arrays", "compiled", "dsp", "adaptive", "paths", "controllers", "guards"),
    *(
        "engine",
        "analysis",
        "readers",
        "profiles",
        "runs",
        "sim",
        "exports",
        "comparisons",
        "live",
        "ui",
        "api",
        "cli",
        "__main__",
    ),
]
MODULES = {
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts): ast.parse(file.read_bytes())
    for file in PACKAGE.rglob("*.py")
    if file != PACKAGE / "__init__.py"  # the public names, each loaded on first use
}


def imported(tree):
    """The package's modules that it imports anywhere: in functions and under TYPE_CHECKING too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "the compile cache follows only absolute imports"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            names = [name if name in MODULES else node.module for name in names]
        else:
            continue
        yield from (name for name in names if name.split(".")[0] == "ancrt")


def in_order(modules):
    graph = {name: set(imported(tree)) for name, tree in modules.items()}
    return list(TopologicalSorter(graph).static_order())


def layer(module):
    """The top-level package counts as the last layer."""
    return len(LAYERS) if module == "ancrt" else LAYERS.index(module.split(".")[1])


def repeated(names):
    return [name for name, count in Counter(names).items() if count > 1]


def test_every_part_of_the_package_has_a_layer():
    assert {module.split(".")[1] for module in MODULES} == set(LAYERS)


def test_no_module_imports_from_a_later_layer():
    imports = [(name, other) for name, tree in MODULES.items() for other in imported(tree)]
    assert len(imports) > len(MODULES)
    assert [(name, other) for name, other in imports if layer(other) > layer(name)] == []


def test_imports_form_no_circle():
    assert set(in_order(MODULES)) == set(MODULES)


@pytest.mark.parametrize("hiding_place", ["def later():", "if TYPE_CHECKING:"])
def test_a_hidden_circle_would_be_seen(hiding_place):
    sources = {"ancrt.a": "import ancrt.b", "ancrt.b": f"{hiding_place}\n from ancrt.a import x"}
    with pytest.raises(CycleError):
        in_order({name: ast.parse(source) for name, source in sources.items()})


def test_no_two_classes_share_a_name():
    nodes = [node for tree in MODULES.values() for node in tree.body]
    assert repeated(node.name for node in nodes if isinstance(node, ast.ClassDef)) == []


def test_no_two_files_share_a_name_unless_one_is_a_command():
    from ancrt.cli.main import COMMANDS

    commands = {f"ancrt.cli.{name.replace('-', '_')}" for name in COMMANDS}
    assert repeated(name.split(".")[-1] for name in MODULES.keys() - commands) == ["__init__"]
