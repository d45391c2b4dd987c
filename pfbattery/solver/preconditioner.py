"""A block preconditioner whose iteration count does not grow with the mesh.

Each field gets multigrid cycles of its own. The few unknowns that are numbers border the matrix, and are
eliminated through their dense Schur complement.
"""

import numpy as np
from petsc4py import PETSc

from pfbattery.constants import Array
from pfbattery.fem.assembly import Assembler
from pfbattery.fem.system import Block

LOCAL = 2e-3  # the share of the diagonal that fluxes do not account for: about (cell / reach)² / 6


class Multigrid:
    """One cycle on a symmetric matrix, which keeps its aggregates while the matrix changes little."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._pc: PETSc.PC | None = None

    def set(self, matrix: PETSc.Mat, *, anew: bool) -> None:
        if self._pc is None or anew:
            if self._pc is not None:
                self._pc.destroy()
            self._out, self._in = matrix.createVecs()
            self._pc = PETSc.PC().create(matrix.comm)
            self._pc.setType("gamg")
            self._pc.setGAMGSmooths(0 if self._is_local(matrix) else 1)
            self._pc.setOptionsPrefix(self._prefix)
            self._pc.setFromOptions()
        self._pc.setOperators(matrix)
        self._pc.setUp()

    def _is_local(self, matrix: PETSc.Mat) -> bool:
        """Whether a disturbance dies within a few cells. Then plain aggregates do as well as smoothed ones, cheaper."""
        if matrix.getBlockSize() > 1:  # A displacement, which is felt everywhere.
            return False
        self._in.set(1.0)
        matrix.mult(self._in, self._out)
        matrix.getDiagonal(self._in)
        return bool(abs(self._out.sum()) > LOCAL * abs(self._in.sum()))

    def __call__(self, residual: Array) -> Array:
        assert self._pc is not None
        self._in.array_w[:] = residual
        self._pc.apply(self._in, self._out)
        return self._out.array_r.copy()


class Part:
    """The submatrix of some of each rank's rows and columns."""

    def __init__(self, whole: PETSc.Mat, rows: range, columns: range, block: int = 1) -> None:
        self._whole, first = whole, whole.getOwnershipRange()[0]
        self._sets = [PETSc.IS().createStride(len(r), first + r.start, r.step, whole.comm) for r in (rows, columns)]
        for indices in self._sets:
            indices.setBlockSize(block)
        self.matrix = whole.createSubMatrix(*self._sets)
        self._right, self._left = self.matrix.createVecs()

    def update(self) -> None:
        self._whole.createSubMatrix(*self._sets, submat=self.matrix)

    def __matmul__(self, x: Array) -> Array:
        self._right.array_w[:] = x
        self.matrix.mult(self._right, self._left)
        return self._left.array_r.copy()

    def column_sums(self) -> Array:
        self._left.set(1.0)
        self.matrix.multTranspose(self._left, self._right)
        return self._right.array_r.copy()

    def diagonal(self) -> Array:
        self.matrix.getDiagonal(self._left)
        return self._left.array_r.copy()

    def scale_columns(self, factors: Array) -> None:
        self._right.array_w[:] = factors
        self.matrix.diagonalScale(None, self._right)

    def add_diagonal(self, values: Array) -> None:
        self._left.array_w[:] = values
        self.matrix.setDiagonal(self._left, PETSc.InsertMode.ADD_VALUES)


class SecondOrder:
    """A field with one component: multigrid on its block as it is."""

    def __init__(self, whole: PETSc.Mat, rows: range, prefix: str) -> None:
        self._block, self._cycle = Part(whole, rows, rows), Multigrid(prefix)

    def set(self, *, anew: bool) -> None:
        self._block.update()
        self._cycle.set(self._block.matrix, anew=anew)

    def __call__(self, residual: Array) -> Array:
        return self._cycle(residual)


class Elastic:
    """A displacement: one cycle that keeps the rigid motions on every level. It is set up only once."""

    def __init__(self, whole: PETSc.Mat, rows: range, prefix: str, equation: Block) -> None:
        assert equation.rigid_modes is not None
        matrix = Part(whole, rows, rows, equation.unknown.x.block_size).matrix
        modes: list[PETSc.Vec] = []
        for values in equation.rigid_modes:
            mode = matrix.createVecRight()
            mode.array_w[:] = values
            for earlier in modes:
                mode.axpy(-mode.dot(earlier), earlier)
            mode.normalize()
            modes.append(mode)
        matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=modes, comm=whole.comm))
        self._cycle = Multigrid(prefix)
        self._cycle.set(matrix, anew=True)

    def set(self, *, anew: bool) -> None:
        pass

    def __call__(self, residual: Array) -> Array:
        return self._cycle(residual)


class FourthOrder:
    """A pair (w, μ), whose block in terms of δc and δμ is

        [  A   B ]     A ≈ shift·M, with M the diagonal of volumes;  B the mobility's Laplacian
        [ −H   M ]     H = M·f″ + the gradient penalty's Laplacian.

    The Schur complement A + B·M⁻¹·H is replaced by (X + B)·M⁻¹·(Y + H), one cycle for each factor. The
    diagonals X and Y match its two terms exactly, and keep the cross terms below them at every wavelength.
    For f″ = 0 this is the usual square-root splitting; adding f″ to Y makes it hold near saturation too.
    """

    def __init__(self, whole: PETSc.Mat, rows: range, prefix: str, equation: Block) -> None:
        w, mu = rows[0::2], rows[1::2]
        self._a, self._b = Part(whole, w, w), Part(whole, w, mu)
        self._h, self._m = Part(whole, mu, w), Part(whole, mu, mu)
        self._first, self._second = Multigrid(prefix), Multigrid(prefix)
        self._equation, self._size = equation, len(rows)

    def set(self, *, anew: bool) -> None:
        for part in (self._a, self._b, self._h, self._m):
            part.update()
        assert self._equation.fourth_order is not None
        self._slope = self._equation.fourth_order(self._equation.unknown.x.array[: self._size].reshape(-1, 2))
        self._h.scale_columns(-1 / self._slope)
        self._volumes = self._m.diagonal()
        # Fluxes sum to zero in each column, which leaves the local terms.
        a = np.abs(self._a.column_sums()) / self._slope
        curvature = self._h.column_sums()
        penalty = np.maximum(self._h.diagonal() - curvature, 0)
        y = np.abs(curvature) + np.sqrt(a * self._volumes * penalty / np.abs(self._b.diagonal()))
        self._y = np.maximum(y, 1e-3 * self._volumes)
        self._b.add_diagonal(a * self._volumes / self._y)
        self._x = a * self._volumes / self._y
        self._h.add_diagonal(self._y)
        self._first.set(self._b.matrix, anew=anew)
        self._second.set(self._h.matrix, anew=anew)

    def __call__(self, residual: Array) -> Array:
        mass, potential = residual[0::2], residual[1::2]
        # With r the second residual: (X + B)⁻¹·B = 1 − (X + B)⁻¹·X, and H·δc = M·(z − r/M) − Y·δc.
        z = self._first(mass + self._x * potential / self._volumes)
        change = self._second(self._volumes * z - potential)
        update = np.empty_like(residual)
        update[0::2] = change / self._slope
        update[1::2] = z - self._y * change / self._volumes
        return update


class BlockPreconditioner:
    """The context of a PETSc PC of type python."""

    def __init__(self, assembler: Assembler, prefix: str) -> None:
        self._assembler, self._prefix = assembler, prefix
        self._fields: list[tuple[slice, SecondOrder | Elastic | FourthOrder]] = []
        self._shift = 0.0

    def _create(self, whole: PETSc.Mat) -> None:
        assembler, inner = self._assembler, 0
        for equation, rows in zip(assembler.equations, assembler.rows, strict=True):
            if equation.unknown.ufl_element().is_real:
                break
            span, inner = range(rows.start, rows.stop), rows.stop
            if equation.fourth_order:
                self._fields.append((rows, FourthOrder(whole, span, self._prefix, equation)))
            elif equation.rigid_modes is not None:
                self._fields.append((rows, Elastic(whole, span, self._prefix, equation)))
            else:
                self._fields.append((rows, SecondOrder(whole, span, self._prefix)))
        self._inner, size = inner, assembler.rows[-1].stop
        sizes = assembler.comm.allgather(size - inner)
        self._own = slice(sum(sizes[: assembler.comm.rank]), sum(sizes[: assembler.comm.rank + 1]))
        self._numbers = sum(sizes)
        self._columns = Part(whole, range(size), range(inner, size))
        self._rows = Part(whole, range(inner, size), range(inner))

    def _shared(self, own: Array) -> Array:
        """The border's values, which one rank owns, on every rank."""
        values = np.zeros(self._numbers)
        values[self._own] = own
        return self._assembler.total(values)

    def _solve_fields(self, residual: Array) -> Array:
        return np.concatenate([solve(residual[rows]) for rows, solve in self._fields])

    def setUp(self, pc: PETSc.PC) -> None:
        if not self._fields:
            self._create(pc.getOperators()[1])
        shift = float(self._assembler.shift.value)
        anew = not 0.1 < self._shift / shift < 10
        self._shift = shift if anew else self._shift
        for _, field in self._fields:
            field.set(anew=anew)

        self._columns.update()
        self._rows.update()
        self._responses = np.zeros((self._numbers, self._inner))
        schur = np.empty((self._numbers, self._numbers))
        for k, unit in enumerate(np.eye(self._numbers)):
            column = self._columns @ unit[self._own]
            if self._assembler.total(np.abs(column[: self._inner]).sum()):
                self._responses[k] = self._solve_fields(column)
            schur[:, k] = self._shared(column[self._inner :] - self._rows @ self._responses[k])
        try:
            self._inverse = np.linalg.inv(schur)
        except np.linalg.LinAlgError:  # At a wild iterate. This fails the solve, and the stepper tries a shorter step.
            self._inverse = np.full_like(schur, np.nan)

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        residual, update = x.array_r, y.array_w
        fields = self._solve_fields(residual)
        numbers = self._inverse @ self._shared(residual[self._inner :] - self._rows @ fields)
        update[: self._inner] = fields - numbers @ self._responses
        update[self._inner :] = numbers[self._own]
