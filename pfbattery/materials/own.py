"""A material of a user's own model. Its keys are kept apart from ours, so that no name of ours gets in their way."""

import hashlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr, SerializerFunctionWrapHandler, model_serializer

from pfbattery.errors import quoted, suggest
from pfbattery.geometry.particle import Particle
from pfbattery.inputs.code import blaming, file_of, run_file
from pfbattery.inputs.schema import PYTHON, Parsed, Section, python_name, resolve, within
from pfbattery.inputs.text import read_text
from pfbattery.inputs.units import dimension_of
from pfbattery.materials.base import Material, SiteDensity
from pfbattery.protocol.steps import Group

TAKEN = ("preset", "size", "exchange_current", "film_resistance")  # by the case file, and by our own parameters


class Unit(Parsed):
    """Marks a key as dimensional, as in `Annotated[float, Unit("m^2/s")]`. Its value and its bounds are in SI units."""

    def __init__(self, unit: str, *, low: float = -math.inf, high: float = math.inf) -> None:
        dimension = dimension_of(unit)
        super().__init__(lambda text, _: within(dimension(text), low, high), lambda quantity: quantity.text)


class Model(Section):
    """The base of a user's model. Its annotated attributes become keys of the case's [material]."""

    def equations(self, particle: Any) -> Sequence[Any]:
        """An `Equation` for each field that this makes on the `Particle`."""
        raise NotImplementedError


class OwnMaterial(Material):
    site_density: SiteDensity
    """Lithium sites for each volume. A filling of 1 fills them all."""
    checksum: str | None = None
    """Of the model's file. A run writes it into `case.toml`, which then refuses a file that has changed."""

    _own: Model = PrivateAttr()

    @property
    def own(self) -> Model:
        return self._own

    @property
    def sites(self) -> float:
        return self.site_density

    def check(self, temperature: float, particle: Particle, protocol: Group) -> None:
        super().check(temperature, particle, protocol)
        if particle.initial_filling is None:
            raise ValueError("particle.initial_voltage: a model of your own starts from initial_filling. Give that.")

    @model_serializer(mode="wrap")
    def _with_its_own_keys(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return write(self) | self.own.model_dump(mode="json", exclude_none=True)


def is_own(model: Any) -> bool:
    return isinstance(model, type) or str(model).lower().endswith(".py") or str(model).startswith(PYTHON)


def read_own(table: dict[str, Any], folder: Path) -> OwnMaterial:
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
    for key in kind.model_fields.keys() & {*OwnMaterial.model_fields, *TAKEN}:
        raise ValueError(f"model: {kind.__name__} has a key {key}, which is pfbattery's own. Rename or remove it.")
