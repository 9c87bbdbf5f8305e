"""What the import check cannot see: who reads what of a model, and where things lie."""

import ast
import re

import grimp
import networkx as nx
import pytest

import stzoo
from stzoo.models.registry import MODELS
from tests.conftest import ROOT

SOURCE = ROOT / "src" / "stzoo"


def private_reads(source):
    """The underscore members that a module reads of anything but its own instances."""
    return [
        node.attr
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute)
        and re.match("_[^_]", node.attr)
        and ast.unparse(node.value) not in ("self", "cls")
    ]


def test_a_private_read_is_seen():
    assert private_reads("self._own, self.model._start, type(x).__name__") == ["_start"]


@pytest.mark.parametrize("package", ["cli", "views", "diagnostics", "fitting", "plotting"])
def test_other_packages_read_no_underscore_member(package):
    modules, templates = (list((SOURCE / package).rglob(x)) for x in ("*.py", "*.html"))
    found = {path.name: private_reads(path.read_text("utf-8")) for path in modules}
    found |= {
        path.name: re.findall(r"\w\._[a-zA-Z]\w*", path.read_text("utf-8")) for path in templates
    }
    assert found
    assert {name: members for name, members in found.items() if members} == {}


def test_no_modules_import_each_other_in_a_circle():
    """`lint-imports` compares siblings. This also sees a package and the modules inside it."""
    imports = grimp.build_graph("stzoo", cache_dir=None)
    graph = nx.DiGraph({x: imports.find_modules_directly_imported_by(x) for x in imports.modules})
    assert graph.has_edge("stzoo.models.registry", "stzoo.models.common.base")  # only for types
    assert [part for part in nx.strongly_connected_components(graph) if len(part) > 1] == []


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_a_package_with_a_short_density(name):
    assert getattr(stzoo, name).__module__ == f"stzoo.models.{name.lower()}.model"
    density = SOURCE / "models" / name.lower() / "density.py"
    assert len(density.read_text("utf-8").splitlines()) <= 150


@pytest.mark.parametrize(("folder", "most"), [("models", 3), ("samplers/kernels", 6)])
def test_few_modules_lie_loose_among_the_models_folders(folder, most):
    assert 0 < len(list((SOURCE / folder).glob("[!_]*.py"))) <= most


def test_each_folder_of_tests_is_named_after_one_of_the_source():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert [folder for folder in folders if not (SOURCE / folder).is_dir()] == []
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} <= {
        x.parts[0] for x in folders if x.parts
    }
