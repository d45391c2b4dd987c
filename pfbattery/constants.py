"""Physical constants (exact in the SI), and the names of common types."""

from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

type Array = npt.NDArray[np.float64]
type Complex = npt.NDArray[np.complex128]
type Indices = npt.NDArray[np.integer]
type Mask = npt.NDArray[np.bool_]
type Expr = Any  # a UFL expression, or a number

BOLTZMANN = 1.380649e-23  # J/K
CHARGE = 1.602176634e-19  # C
AVOGADRO = 6.02214076e23  # 1/mol
FARADAY = CHARGE * AVOGADRO  # C/mol
GAS_CONSTANT = BOLTZMANN * AVOGADRO  # J/(mol K)
HOUR = 3600.0  # s

type Progress = Callable[[float, float, float, float], None]
"""Takes the share done, the time, the voltage and the filling."""
