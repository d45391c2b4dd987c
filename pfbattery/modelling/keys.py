"""A domain on which the keys of a case's [material] are expressions."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from pfbattery.case import Case
from pfbattery.constants import AVOGADRO, Expr
from pfbattery.fem.tags import Tags
from pfbattery.fem.volumes import ControlVolumes
from pfbattery.inputs.live import Live, pinned
from pfbattery.materials.curves import Curve
from pfbattery.materials.tensors import Tensor
from pfbattery.modelling import anisotropy
from pfbattery.modelling.clock import Clock
from pfbattery.modelling.domain import Domain

MOLAR_ENERGY = 1e-12  # J: far above any energy for one site, and far below any for a mole


class KeyedDomain(Domain):
    def __init__(self, case: Case, volumes: ControlVolumes, clock: Clock) -> None:
        super().__init__(volumes, clock, Tags(case.particle, volumes), uniform=case.particle.uniform)
        self.section = case.particle
        """The case's [particle]."""
        self._material, self.start_temperature = case.material, clock.temperature

    def parameter(self, key: str, default: float | None = None) -> Any:
        """A key of [material] for the forms, such that a new value needs no compiling and a population can vary it.

        A curve gives a function of an expression. The `default` serves for a key that has no value.
        """
        value = Live(lambda: self._material.lookup(key, default))
        if not pinned(lambda: isinstance(value(), Mapping)):
            return self._parameter(key, value)
        parts = {tag: self._parameter(f"{key}.{tag}", partial(value().get, tag)) for tag in value()}
        if any(isinstance(own, Curve) for own in value().values()):
            return lambda x: self.by_region({tag: own(x) for tag, own in parts.items()})
        return self.by_region(parts)

    def _parameter(self, key: str, value: Callable[[], Any]) -> Any:
        parameters = self.volumes.parameters
        if pinned(lambda: isinstance(value(), Tensor)):
            return parameters(key, value) * anisotropy.directions(value(), key, self.section, self.volumes)
        if not pinned(lambda: isinstance(value(), Curve)):
            return parameters(key, value)
        if pinned(lambda: value().constant):
            number = self._parameter(key, Live(lambda: value().tensor or float(value()(np.zeros(1))[0])))
            return lambda _: number
        tangent = Live(lambda: value().tangent)
        if key.endswith("potential"):  # What a population varies is a shift of it.
            return lambda x: self.curve(tangent, x) + parameters(key, 0.0)
        return lambda x: self.curve(tangent, x) * parameters(key, 1.0)

    def activation(self, key: str) -> Expr:
        """Arrhenius's factor for the activation energy that this key holds; 1 if it holds none."""
        energy = partial(self._material.lookup, key, 0.0)
        if not pinned(lambda: bool(energy())):
            return 1.0
        # Our own keys are for each site in any unit. A user's is as its `Unit` says.
        molar = pinned(lambda: "mol" in getattr(energy(), "unit", "") and energy() > MOLAR_ENERGY)
        return self.arrhenius(self.parameter(key) / (AVOGADRO if molar else 1), self.parameter("reference_temperature"))
