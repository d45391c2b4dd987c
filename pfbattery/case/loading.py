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

from pfbattery.case.overrides import assign, merge, plain
from pfbattery.case.schema import Case
from pfbattery.errors import InputError, quoted, suggest
from pfbattery.inputs.text import read_text

PRESETS = files("pfbattery.materials") / "presets"

type Source = str | os.PathLike[str] | Mapping[str, Any]


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read and check a case. `overrides` maps dotted keys to values that replace the case's own."""
    if isinstance(source, Mapping):
        table, folder, name = source, Path.cwd(), "case"
    else:
        table, folder, name = _parse(Path(source)), Path(source).parent, str(source)
    try:
        table = plain(table)
        overrides = dict(overrides or {})
        # The preset is spelled out first, so that an override can reach into its lattices.
        for key in ("material", "material.preset", "material.model"):
            if key in overrides:
                assign(table, key, overrides.pop(key))
        _apply_preset(table)
        for key, value in overrides.items():
            assign(table, key, value)
        return Case.model_validate(table, context=folder)
    except ValidationError as error:
        raise InputError(f"{name}: {_explain(error.errors()[0])}") from None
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
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        shown = f" The line is {quoted(line)}." if line else ""
        raise InputError(
            f"{path}: not valid TOML: {error}.{shown} "
            'Write each key once, and text in straight quotes: radius = "20 nm".'
        ) from None


def _apply_preset(table: dict[str, Any]) -> None:
    material = table.get("material")
    if not isinstance(material, dict) or (name := material.pop("preset", None)) is None:
        return
    known = sorted(file.name.removesuffix(".toml") for file in PRESETS.iterdir())
    if name not in known:
        raise InputError(f"material.preset: unknown preset {quoted(name)}. {suggest(str(name), known)}")
    preset = tomllib.loads((PRESETS / f"{name}.toml").read_text(encoding="utf-8"))
    if material.get("model", preset["model"]) != preset["model"]:
        raise InputError(f"material.model: the preset {name} is a {preset['model']} material. Remove one of the two.")
    table["material"] = merge(preset, material)


def _explain(error: ErrorDetails) -> str:
    key = ".".join(map(str, error["loc"]))
    if error["type"] == "missing":
        return f"{key} is missing. Add it: `pfbattery example anatase` prints a complete case."
    if error["type"] == "value_error":
        message = str(error["ctx"]["error"])
    else:
        rule = error["msg"].replace("Input", "It").replace(" after validation", "")
        message = f"{quoted(error['input'])} is not valid. {rule}."
    return f"{key}: {message}" if key else message
