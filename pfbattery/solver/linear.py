"""The choice of linear solver, and the PETSc options that override it."""

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, NoReturn

from dolfinx import fem
from petsc4py import PETSc

from pfbattery.errors import InputError
from pfbattery.fem.assembly import Assembler

if TYPE_CHECKING:
    from pfbattery.solver.preconditioner.blocks import BlockPreconditioner

DIRECT_LIMIT_2D = 60_000  # unknowns

NEWTON = {"snes_linesearch_type": "basic", "snes_max_it": "1000", "snes_max_funcs": "100000"}
# In 1D the matrix is a band with a border, which fills in nowhere in its own order.
BANDED = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_ordering_type": "natural",
    "pc_factor_zeropivot": "0",
}
SPARSE = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": "200",
}
# From the left, so that the residual that GMRES sees is the error of the update, whatever the rows' scales.
KRYLOV = {
    "ksp_type": "gmres",
    "ksp_pc_side": "left",
    "ksp_rtol": "1e-3",
    "ksp_max_it": "120",
    "pc_type": "python",
}
# For a displacement's cycle.
MULTIGRID = {
    "amg_pc_gamg_threshold": "0.01",
    "amg_pc_gamg_aggressive_coarsening": "1",
    "amg_pc_gamg_coarse_eq_limit": "100",
    "amg_mg_levels_ksp_type": "richardson",
    "amg_mg_levels_ksp_max_it": "1",
    "amg_mg_levels_pc_type": "sor",
}
FALLBACK = {f"fallback_{key}": value for key, value in SPARSE.items()}
GROUPS = ("snes_", "ksp_", "pc_", "mat_", "sub_", "mg_", "amg_")

_serial = itertools.count()

# PETSc would turn a closed pipe, or a scheduler's SIGTERM, into a crash report.
PETSc.Sys.popSignalHandler()


def _suits_multigrid(unknown: fem.Function) -> bool:
    """Whether it is a number, or a field with its values at the mesh's vertices."""
    element = unknown.ufl_element()
    return bool(element.is_real or (element.degree == 1 and not element.discontinuous))


class Settings:
    """The defaults, then PETSc's global options, then `options`, under a prefix that no other solver has."""

    def __init__(self, assembler: Assembler, options: Mapping[str, str]) -> None:
        self._assembler = assembler
        shared = PETSc.Options()
        self._chosen = {key: shared.getString(key, "") for key in shared.getAll() if key.startswith(GROUPS)} | dict(
            options
        )
        dimension = assembler.unknowns[0].function_space.mesh.topology.dim
        direct = dimension == 1 or (dimension == 2 and assembler.counts.sum() <= DIRECT_LIMIT_2D)
        direct |= not all(map(_suits_multigrid, assembler.unknowns))
        if "pc_type" in self._chosen:
            direct = self._chosen["pc_type"] == "lu"
        elif "ksp_type" in self._chosen:
            direct = self._chosen["ksp_type"] == "preonly"
        banded = dimension == 1 and assembler.comm.size == 1 and "pc_factor_mat_solver_type" not in self._chosen
        self._values = (
            NEWTON | ((BANDED if banded else SPARSE) if direct else KRYLOV | MULTIGRID | FALLBACK) | self._chosen
        )
        self.banded = all(self._values.get(key) == value for key, value in BANDED.items())
        """Whether the factors are PETSc's own, with the rows in their order."""
        self._blocks: BlockPreconditioner | None = None
        self._database = PETSc.Options(f"pfbattery{next(_serial)}_")

    def __str__(self) -> str:
        krylov, preconditioner = self._values["ksp_type"], self._values["pc_type"]
        if (krylov, preconditioner) == ("preonly", "lu"):
            return "direct"
        name = f"{krylov} with {preconditioner.replace('python', 'block multigrid')}"
        return f"{name}, then direct" if self._blocks and self._blocks.direct is not None else name

    def apply(self, snes: PETSc.SNES) -> None:
        for key, value in self._values.items():
            self._database[key] = value or None
        snes.setOptionsPrefix(self._database.prefix)
        try:
            snes.setFromOptions()
        except PETSc.Error as error:
            self.withdraw()
            self.blame(error)
        if self._values["pc_type"] == "python":
            from pfbattery.solver.preconditioner.blocks import BlockPreconditioner  # SciPy is slow to import.

            self._blocks = BlockPreconditioner(self._assembler, self._database.prefix)
            snes.ksp.pc.setPythonContext(self._blocks)

    def blame(self, error: PETSc.Error) -> NoReturn:
        """With options from the user, an error inside PETSc is bad input."""
        if not self._chosen:
            raise error
        given = " ".join(f"-{key} {value}".strip() for key, value in self._chosen.items())
        raise InputError(f"solver.petsc: PETSc cannot work with the options {given!r}. Check their values.") from error

    @property
    def chosen(self) -> bool:
        """Whether the user has given any options."""
        return bool(self._chosen)

    def unused(self) -> list[str]:
        """The user's options that PETSc has not asked for."""
        return [key for key in self._chosen if not PETSc.Options().used(self._database.prefix + key)]

    def withdraw(self) -> None:
        for key in self._values:
            del self._database[key]
