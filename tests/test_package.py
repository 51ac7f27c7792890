"""The public surface and the shape of the package."""

import ast
import dataclasses
import functools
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
            is_result = dataclasses.is_dataclass(item) or name in (
                "Certificate",
                "Diagram",
                "NetworkResponse",
            )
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


# What each package may import. A higher one includes what a lower one may.
BELOW = {
    "_tools": [],
    "_network": ["_tools"],
    "_spec": ["_tools"],
    "_jump": ["_tools"],
    "_problem": ["_spec", "_jump"],
    "_loop": ["_network", "_problem"],
    "_bounds": ["_problem"],
    "_simulation": ["_loop"],
    "_cost": ["_simulation"],
    "_certificate": ["_bounds", "_simulation"],
    "_design": ["_certificate"],
    "_plots": ["_design"],
    "published": ["_loop"],
}


def reachable(package):
    return {package}.union(*map(reachable, BELOW[package]))


@functools.cache
def modules():
    """Return each module's name, its package and its syntax tree."""
    found = []
    for path in (ROOT / "control_ncs").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        tree = ast.parse(path.read_text(encoding="utf-8"))
        found.append((".".join(parts).removesuffix(".__init__"), ".".join(parts[:-1]), tree))
    return found


@functools.cache
def import_graph():
    graph = {name: set() for name, *_ in modules()}
    for name, package, tree in modules():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), package)
                members = (f"{source}.{alias.name}" for alias in node.names)
                graph[name] |= {member if member in graph else source for member in members}
    return graph


def test_imports_follow_the_layers():
    graph = import_graph()
    folders = {path.parent.name for path in (ROOT / "control_ncs").glob("*/__init__.py")}
    assert folders == set(BELOW)
    for name, imported in graph.items():
        if (layer := f"{name}.".split(".")[1]) in BELOW:
            used = {f"{one}.".split(".")[1] for one in imported if one.startswith("control_ncs")}
            assert used <= reachable(layer), name
            if layer in ("_network", "_spec", "_jump", "_problem", "_bounds"):
                assert "control" not in {one.split(".")[0] for one in imported}, name


def test_imports_have_no_cycle_and_none_reaches_published():
    graph = import_graph()
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)
    users = [name for name, used in graph.items() if any("published" in one for one in used)]
    assert all("published" in name for name in users)


def test_no_module_reads_the_private_attributes_of_another():
    for name, _, tree in modules():
        nodes = list(ast.walk(tree))
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {node.id for node in nodes if isinstance(node, ast.Name)}
        own |= {"_set", "_replace", "_asdict"}  # of Frozen and of named tuples
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in attributes if ast.unparse(node.value) in ("self", "super()")}
        foreign = {node.attr for node in attributes if re.fullmatch(r"_[a-z]\w*", node.attr)} - own
        assert not foreign or "published" in name, name


def test_importing_loads_no_solver_no_workers_and_not_the_printed_method():
    unwanted = {"picos", "joblib", "tqdm", "flint", "control_ncs.published"}
    code = f"import sys, control_ncs; print({unwanted} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_no_two_classes_share_a_name():
    own = [tree for name, _, tree in modules() if "published" not in name]
    names = [node.name for tree in own for node in tree.body if isinstance(node, ast.ClassDef)]
    assert not {name for name in names if names.count(name) > 1}
