"""From a file or a dictionary, a preset and overrides, to a checked case."""

import os
import re
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from pfbattery.case.bpx.overlay import check_masses, overlay
from pfbattery.case.overrides import assign, merge, plain
from pfbattery.case.schema import FORMAT, Case
from pfbattery.case.solid import as_material
from pfbattery.case.start import powders, set_state_of_charge
from pfbattery.errors import InputError, quoted, suggest
from pfbattery.inputs.code import announce
from pfbattery.inputs.schema import resolve
from pfbattery.inputs.text import read_text
from pfbattery.materials.base import Material
from pfbattery.materials.own import is_own

PRESETS = files("pfbattery.materials") / "presets"
# Presets and BPX files are spelled out before any other override, so that it can reach into them.
FIRST = re.compile(r"cell|cell\.bpx|anode|(anode\.)?blend(\.\w+)?|(anode\.)?(blend\.\w+\.)?material(\.preset|\.model)?")

type Source = str | os.PathLike[str] | Mapping[str, Any]


def load(source: Source, overrides: Mapping[str, Any] | None = None, *, mesh_unit: str | None = None) -> Case:
    """Read and check a case. `overrides` maps dotted keys to values that replace the case's own.

    `mesh_unit` is a default for the particle's.
    """
    if isinstance(source, Mapping):
        table, folder, name = source, Path.cwd(), "case"
    else:
        table, folder, name = _parse(Path(source)), Path(source).parent, str(source)
    try:
        table = plain(table)
        overrides = dict(overrides or {})
        for key in sorted(filter(FIRST.fullmatch, overrides), key=len):
            assign(table, key, overrides[key])
            if overrides[key] is not None:  # What is removed may also come from the BPX file.
                del overrides[key]
        for _, powder in powders(table):
            _apply_preset(powder, folder)
        table, notes, soc = overlay(table, folder, overrides)
        for key, value in overrides.items():
            if not (value is None and key.endswith((".preset", ".model"))):
                assign(table, key, value)
        if mesh_unit:
            table["particle"].setdefault("mesh_unit", mesh_unit)
        set_state_of_charge(table, soc)
        case = Case.model_validate(table, context=folder)
        check_masses(case, weighed="active_mass" in table.get("cell", {}))
        case.notes.extend(notes)
        for option, value in case.solver.petsc.items():
            if "python" in option.lower():  # As in -pc_python_type, for which PETSc runs a file or imports a module.
                announce(f"{value} (solver.petsc: -{option})")
        return case
    except ValidationError as error:
        raise InputError(f"{name}: {explain(error.errors()[0])}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: brackets are nested too deeply. Flatten them.") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip(" \t") if found else ""
        shown = f" The line is {quoted(line)}." if line else ""
        remedy = 'Write each key once, and text in straight quotes: radius = "20 nm".'
        if "\N{NO-BREAK SPACE}" in re.sub(r'".*"|#.*', "", line):
            remedy = "It has a no-break space, as text from a web page may. Type a plain space there."
        raise InputError(f"{path}: not valid TOML: {error}.{shown} {remedy}") from None


def presets() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in PRESETS.iterdir())


def read_material(name: Any, folder: Path, depth: int = 0) -> dict[str, Any]:
    """A preset's table; or the `material` table of a file, such as the material.toml of a fit."""
    if name in presets():
        return tomllib.loads((PRESETS / f"{name}.toml").read_text(encoding="utf-8"))
    if not str(name).lower().endswith(".toml") or "\0" in str(name):
        raise InputError(f"material.preset: unknown preset {quoted(name)}. {suggest(str(name), presets())}")
    table = plain(_parse(path := resolve(name, folder)))
    if table.get("format", FORMAT) not in range(1, FORMAT + 1):
        raise InputError(f"{path}: this version of pfbattery reads format {FORMAT}. Upgrade it.")
    if depth > 10:
        raise InputError(f"{path}: its preset leads back to itself. Name another.")
    _locate(table, path.parent)
    _apply_preset(table, path.parent, depth + 1)
    if not (isinstance(material := table.get("material"), dict) and "model" in material):
        raise InputError(f"{path}: has no [material] table with a model or a preset. Is it the right file?")
    return material


def check_material(table: Mapping[str, Any]) -> Material:
    """For a fit, which can use only the built-in models, and so never runs a model's file."""
    if is_own(table.get("model")):
        raise InputError(
            f"its model is the Python file {table['model']}, which was not run: a fit needs the diffusion or the "
            "sharp-interface model. Name the compound alone, such as lfp."
        )
    try:
        return as_material(dict(table), Path.cwd())
    except ValidationError as error:
        raise InputError(explain(error.errors()[0])) from None
    except ValueError as error:
        raise InputError(str(error)) from None


def _locate(table: dict[str, Any], folder: Path) -> None:
    """Keep the files of curves and models relative to the file that names them."""
    for key, value in table.items():
        if isinstance(value, str) and (key == "table" or (key == "model" and is_own(value))):
            table[key] = str(folder / os.path.expanduser(value))  # noqa: PTH111, since Path.expanduser can raise
        for inner in value if isinstance(value, list) else [value]:
            if isinstance(inner, dict):
                _locate(inner, folder)


def _apply_preset(table: dict[str, Any], folder: Path, depth: int = 0) -> None:
    material = table.get("material")
    if not isinstance(material, dict) or (name := material.pop("preset", None)) is None:
        return
    preset = read_material(name, folder, depth)
    if (model := material.get("model", preset["model"])) != preset["model"] and not is_own(model):
        raise InputError(f"material.model: the preset {name} is a {preset['model']} material. Remove one of the two.")
    table["material"] = merge(preset, material)


def explain(error: ErrorDetails) -> str:
    key = ".".join(map(str, error["loc"]))
    if error["type"] == "missing":
        return f"{key} is missing. Add it: `pfbattery example anatase` prints a complete case."
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
    else:
        rule = error["msg"].replace("Input", "It").replace(" after validation", "")
        message = f"{quoted(error['input'])} is not valid. {rule}."
    return f"{key}: {message}" if key else message
