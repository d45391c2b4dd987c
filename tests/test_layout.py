"""The package's imports follow the table of CONTRIBUTING.md, and form no circle."""

import ast
import re
from graphlib import TopologicalSorter

import pytest
from support import ROOT


def imported(tree):
    """Imports within functions or for annotations count too, since they only hide a circle."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.fixture(scope="module")
def imports():
    """For each of the package's modules, those that it imports."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "pfbattery").rglob("*.py")
    }
    return {
        module: {
            name if name in paths else name.rpartition(".")[0] for name in imported(ast.parse(path.read_text("utf-8")))
        }
        & paths.keys()
        for module, path in paths.items()
    }


def part(module):
    return [*module.split("."), "__init__"][1]


@pytest.mark.parametrize("unit", [str, part], ids=["files", "folders"])
def test_no_imports_form_a_circle(imports, unit):
    sorter = TopologicalSorter()
    for module, others in imports.items():
        sorter.add(unit(module), *{unit(other) for other in others} - {unit(module)})
    order = list(sorter.static_order())  # Its error names the circle.
    assert order.index(unit("pfbattery.errors")) < order.index(unit("pfbattery.cli"))


def test_no_file_imports_from_a_later_row_of_the_layout(imports):
    table = (ROOT / "CONTRIBUTING.md").read_text("utf-8").partition("| In `pfbattery/` |")[2].partition("\n\n")[0]
    cells = [line.split("|")[1] for line in table.splitlines()[2:]]
    rows = {name: row for row, cell in enumerate(cells) for name in re.findall(r"`(\w+)", cell)}
    assert rows.keys() == set(map(part, imports))
    assert [(own, other) for own in imports for other in imports[own] if rows[part(other)] > rows[part(own)]] == []
