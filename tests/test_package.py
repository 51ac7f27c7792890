"""The public surface and the shape of the package."""

import ast
import dataclasses
import graphlib
import inspect
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

import control_ncs as ncs
from control_ncs import published

ROOT = Path(__file__).resolve().parents[1]


def public_callables():
    for module in (ncs, published):
        for name in module.__all__:
            item = getattr(module, name)
            is_result = dataclasses.is_dataclass(item) or name in ("Certificate", "NetworkResponse")
            if not is_result:
                yield name, item
            for member, value in vars(item).items() if inspect.isclass(item) else ():
                if not member.startswith("_") and (
                    inspect.isfunction(value) or isinstance(value, classmethod)
                ):
                    yield f"{name}.{member}", getattr(item, member)


@pytest.mark.parametrize("name", dict(public_callables()))
def test_every_argument_is_documented(name):
    item = dict(public_callables())[name]
    entries = NumpyDocString(inspect.getdoc(item))["Parameters"]
    documented = [word.strip("* ") for entry in entries for word in entry.name.split(",")]
    assert documented == [word for word in inspect.signature(item).parameters if word != "self"]


@pytest.mark.parametrize(("module", "page"), [(ncs, "reference"), (published, "paper")])
def test_the_public_names_are_those_of_the_manual(module, page):
    text = (ROOT / "doc" / f"{page}.rst").read_text(encoding="utf-8")
    listed = " ".join(re.findall(r":toctree: generated\n\n((?:   \w+\n)+)", text)).split()
    names = {name for name in vars(module) if not name.startswith("_")} - {"published"}
    assert sorted(listed) == sorted(module.__all__) == sorted(names)


def test_imports_run_one_way_and_none_reaches_published():
    graph = {}
    for path in (ROOT / "control_ncs").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        imported = graph[".".join(parts).removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                names = [node.module] if node.module else [alias.name for alias in node.names]
                imported |= {
                    resolve_name("." * node.level + n, ".".join(parts[:-1])) for n in names
                }
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)
    users = [
        name for name, imported in graph.items() if any("published" in one for one in imported)
    ]
    assert all("published" in name for name in users)


def test_importing_loads_no_solver_and_no_workers():
    code = "import sys, control_ncs; print({'picos', 'joblib', 'tqdm'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
