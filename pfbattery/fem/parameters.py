"""A model's parameters by name, so that each particle can have its own and a fit can derive by them."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem, mesh

from pfbattery.constants import Array, Expr


class Parameters:
    """Those named in `varied` are the components of `function`, which has a value for each particle.

    `values` is a view of it, with a row for each particle. All other parameters are constants.
    """

    def __init__(self, domain: mesh.Mesh, varied: Sequence[str], function: fem.Function) -> None:
        self._domain, self.varied, self.function = domain, list(varied), function
        self.values: Array = function.x.array.reshape(-1, function.x.block_size)
        self.constants: dict[str, list[fem.Constant]] = {}
        self.names: list[str] = []
        """Of all that the forms use."""

    def __call__(self, name: str, value: float) -> Expr:
        """The parameter in a form, starting at this value."""
        self.names += [name] * (name not in self.names)
        if name not in self.varied:
            self.constants.setdefault(name, []).append(constant := fem.Constant(self._domain, float(value)))
            return constant
        self[name][:] = value
        return self.function[self.varied.index(name)]

    def __getitem__(self, name: str) -> Array:
        """Each particle's value. For a varied parameter this is a view, through which it can be set."""
        if name in self.varied:
            return self.values[:, self.varied.index(name)]
        return np.broadcast_to(self.constants[name][-1].value, len(self.values))

    def set(self, name: str, value: float) -> None:
        for constant in self.constants[name]:
            constant.value = value
