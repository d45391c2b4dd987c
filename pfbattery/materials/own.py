"""A material of a user's own model. Its keys are kept apart from ours, so that no name of ours gets in their way."""

import hashlib
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr, SerializerFunctionWrapHandler, model_serializer

from pfbattery.errors import quoted, suggest
from pfbattery.inputs.code import blaming, file_of, run_file
from pfbattery.inputs.schema import PYTHON, python_name, resolve
from pfbattery.inputs.text import read_text
from pfbattery.materials.base import Material, SiteDensity
from pfbattery.materials.model import Model

TAKEN = ("preset", "size", "exchange_current", "film_resistance")  # by the case file, and by our own parameters


class OwnMaterial(Material):
    site_density: SiteDensity
    """Lithium sites for each volume. A filling of 1 fills them all."""

    _own: Model = PrivateAttr()

    @property
    def written(self) -> Model:
        return self._own

    @property
    def sites(self) -> float:
        return self.site_density

    @model_serializer(mode="wrap")
    def _with_its_own_keys(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return write(self) | self._own.model_dump(mode="json", exclude_none=True)


def is_own(model: Any) -> bool:
    return isinstance(model, type) or str(model).lower().endswith(".py") or str(model).startswith(PYTHON)


def read_own(table: dict[str, Any], folder: Path) -> Material:
    """`model` is a subclass of `Model`, or a file that defines one."""
    kind, ours = table["model"], {key: value for key, value in table.items() if key in OwnMaterial.model_fields}
    if str(kind).startswith(PYTHON):
        raise ValueError("model was a Python class, which a file cannot hold. Set it again, or name its .py file.")
    if isinstance(kind, type):
        ours["model"] = python_name(kind)
    else:
        text = read_text(path := resolve(kind, folder))
        checksum = hashlib.sha256(text.encode()).hexdigest()[:16]
        if table.get("checksum", checksum) != checksum:
            raise ValueError(f"{path} has changed since this case was written. To run it as it is, remove checksum.")
        kind, ours = _defined_in(path, text), ours | {"model": str(path), "checksum": checksum}
    _check(kind)
    if issubclass(kind, Material):  # It extends a built-in model, or is a copy of one.
        return kind.model_validate(table | ours, context=folder)
    if "reference_temperature" in kind.model_fields:  # Its own, from before there was ours.
        ours.pop("reference_temperature", None)
    for key in table.keys() - (known := [*kind.model_fields, *OwnMaterial.model_fields]):
        raise ValueError(f"unknown key {quoted(key)}. {suggest(str(key), known)}")
    material = OwnMaterial.model_validate(ours, context=folder)
    material._own = kind.model_validate({key: table[key] for key in table.keys() - ours.keys()}, context=folder)
    return material


def _defined_in(path: Path, text: str) -> type[Model]:
    """Of classes that build on each other, the last."""
    module = run_file(path, text)
    classes = [own for own in vars(module).values() if isinstance(own, type) and own.__module__ == module.__name__]
    found = {own for own in classes if issubclass(own, Model) and not own.__subclasses__()}
    if len(found) != 1:
        names = " and ".join(sorted(own.__name__ for own in found)) or "none"
        raise ValueError(f"{path} must define one subclass of pfbattery.modelling.Model, but has {names}.")
    return found.pop()


def _check(kind: type) -> None:
    if not issubclass(kind, Model):
        raise ValueError(f"model: {kind.__name__} is no subclass of pfbattery.modelling.Model. Make it one.")
    if kind.equations is Model.equations:
        raise ValueError(f"model: {kind.__name__} has no method equations(self, particle). Add it.")
    with blaming(file_of(kind.equations)):
        kind.model_rebuild()  # Finds the faults in its annotations.
    ours = () if issubclass(kind, Material) else OwnMaterial.model_fields.keys() - {"reference_temperature"}
    for key in kind.model_fields.keys() & {*ours, *TAKEN}:
        raise ValueError(f"model: {kind.__name__} has a key {key}, which is pfbattery's own. Rename or remove it.")
