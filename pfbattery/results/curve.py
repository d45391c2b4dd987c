"""The curve's columns, and the CSV file that grows with them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pfbattery.constants import Array

TIME, VOLTAGE, CURRENT, STEP, FILLING = (
    "Test Time / s",
    "Voltage / V",
    "Current / A",
    "Step Count / 1",
    "Filling / 1",
)


class Curve:
    """Rows of time, voltage, current, step count, and the model's `outputs`."""

    def __init__(self, outputs: Sequence[str]) -> None:
        self.names = [TIME, VOLTAGE, CURRENT, STEP, *outputs]
        self.rows: list[list[float]] = []
        self._saved = self._bytes = 0

    def columns(self) -> dict[str, Array]:
        return dict(zip(self.names, np.array(self.rows).reshape(-1, len(self.names)).T, strict=True))

    def save(self, path: Path) -> None:
        """Append the rows that are new since the last call: all of them, or none."""
        lines = [] if self._bytes else [",".join(self.names)]
        # Times keep every digit, since a cut-off can crowd many rows into a microsecond.
        lines += [",".join([repr(t), *(f"{x + 0.0:.10g}" for x in rest)]) for t, *rest in self.rows[self._saved :]]
        data = "".join(line + "\n" for line in lines).encode()
        with path.open("ab", buffering=0) as file:
            try:
                rest = memoryview(data)
                while rest:
                    rest = rest[file.write(rest) :]
            except OSError:
                if path.is_file():
                    file.truncate(self._bytes)
                raise
        self._saved, self._bytes = len(self.rows), self._bytes + len(data)
