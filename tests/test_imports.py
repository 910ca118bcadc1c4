"""Imports run one way: between the parts, and between the files."""

import ast
import graphlib
import importlib.util

import pytest

from tests.helpers import ROOT

PACKAGE = "lightning_pefno"
#: Each part may import only from those before it.
ORDER = "errors support crystal accuracy mechanics plasticity nn inference io report"
ORDER += " calibration training data_modules callbacks study cli __main__"


def sources():
    """The text of each module, by the name under which it is installed."""
    paths = (
        p for top in (PACKAGE, "data_modules", "callbacks") for p in ROOT.glob(f"{top}/**/*.py")
    )
    found = {".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in paths}
    return {
        f"{PACKAGE}.{name.removeprefix(PACKAGE + '.')}": path.read_text(encoding="utf-8")
        for name, path in found.items()
    }


def imports(module, text, modules):
    """Ours that it imports, anywhere in its text. A computed name may be any that starts alike."""
    package, names = module.rpartition(".")[0], set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for name in (f"{base}.{alias.name}" for alias in node.names):
                names.add(name if {name, f"{name}.__init__"} & modules else base)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(
            ("import_module", "__import__")
        ):
            first = node.args[0]
            start = first.values[0] if isinstance(first, ast.JoinedStr) else first
            if not isinstance(start, ast.Constant):
                assert module == f"{PACKAGE}.cli.__init__", "only --import takes any name"
                continue
            name = importlib.util.resolve_name(start.value, package)
            names |= {name} if start is first else {m for m in modules if m.startswith(name)}
    return {m for name in names for m in (name, f"{name}.__init__") if m in modules} - {module}


def graph_of(texts):
    return {module: imports(module, text, texts.keys()) for module, text in texts.items()}


GRAPH = graph_of(sources())


def test_no_file_is_in_a_cycle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(GRAPH) > 100


def test_each_part_imports_only_from_those_before_it():
    rank = {part: k for k, part in enumerate(["__init__", *ORDER.split()])}
    pairs = [(module, other) for module, others in GRAPH.items() for other in others]
    assert [(a, b) for a, b in pairs if rank[a.split(".")[1]] < rank[b.split(".")[1]]] == []


@pytest.mark.parametrize(
    "line",
    [
        "from ..inference import predict",
        "from .. import inference",
        "import lightning_pefno.nn.fno",
        "importlib.import_module('lightning_pefno.inference')",
        "import_module(f'.{name}', __package__)",
    ],
)
def test_a_cycle_is_seen_inside_a_function_and_through_importlib(line):
    module = f"{PACKAGE}.mechanics.tensors"
    added = imports(module, f"def late():\n    {line}", GRAPH.keys())
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(GRAPH | {module: added}).prepare()
