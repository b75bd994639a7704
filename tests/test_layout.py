"""The rules of docs/architecture.md."""

import ast
import re
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "lifelines_mable"
MODULES = sorted(path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py")
#: A module imports only from its own layer and earlier ones.
LAYERS = [
    "_typing",
    *(
        "engine.numerics",
        "engine.model",
        "engine.likelihood",
        "engine.solvers",
        "engine.selection",
        "engine",
    ),
    *("_lock", "_messages", "_progress", "_parallel"),
    *("inputs.table", "inputs.outcome", "inputs.design", "inputs", "inputs.options"),
    *("datasets", "simulate", "inference.covariance", "inference"),
    *("inference.predictions", "inference.coefficients", "inference.diagnostics"),
    *("storage", "plotting", "fitters", "metrics", "_nonparametric", "_data_plots"),
    *("_model_selection", "_cross_validation", "_multiple_imputation", "sklearn"),
]
ARRAYS_ONLY = {"autograd", "numpy", "scipy", "threadpoolctl"}


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = "." * node.level + (node.module or "")
            source = resolve_name(source, name_of(path).rpartition(".")[0])
            yield from (f"{source}.{alias.name}" for alias in node.names)


def layer_of(name):
    around = [layer for layer in LAYERS if f"{name}.".startswith(f"{PACKAGE.name}.{layer}.")]
    return LAYERS.index(max(around, key=len))


def test_imports_run_one_way():
    assert not [
        (name_of(path), name)
        for path in MODULES
        for name in imported_by(path)
        if name.startswith(PACKAGE.name) and layer_of(name) > layer_of(name_of(path))
    ]


def test_no_modules_import_each_other_in_a_circle():
    names = set(map(name_of, MODULES))
    sources = {
        name_of(path): names & {end for n in imported_by(path) for end in (n, n.rpartition(".")[0])}
        for path in MODULES
    }
    assert len(list(TopologicalSorter(sources).static_order())) == len(MODULES)


def test_folders_stay_small():
    assert max(Counter(path.parent for path in PACKAGE.rglob("*.py")).values()) <= 16


def test_few_files_know_the_lock():
    users = [p for p in MODULES if any("._lock." in name for name in imported_by(p))]
    assert 0 < len(users) <= 4


def test_only_storage_knows_of_earlier_releases():
    mention = re.compile(r"\bformats? \d|earlier release|stored before", re.IGNORECASE)
    assert {path.parent.name for path in MODULES if mention.search(path.read_text("utf-8"))} <= {
        "storage"
    }


def test_the_engine_knows_arrays_only():
    used = {name.split(".")[0] for p in PACKAGE.glob("engine/**/*.py") for name in imported_by(p)}
    assert used - sys.stdlib_module_names == {PACKAGE.name, *ARRAYS_ONLY}


def test_the_architecture_page_names_files_that_exist():
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs/architecture.md").read_text("utf-8"))
    assert named
    assert not [name for name in named if not any((d / name).exists() for d in (PACKAGE, ROOT))]
