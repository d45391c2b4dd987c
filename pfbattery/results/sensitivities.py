"""sensitivities.csv: the curve's rows, with a column for the derivative of each of its columns by each key."""

import csv
from collections.abc import Mapping
from pathlib import Path

from pfbattery.constants import Array
from pfbattery.results.curve import TIME
from pfbattery.results.folder import replacing, writing

NAME = "sensitivities.csv"


def write_sensitivities(folder: Path, time: Array, sensitivities: Mapping[str, Mapping[str, Array]]) -> None:
    table = {f"d({name})/d({key})": values for key, own in sensitivities.items() for name, values in own.items()}
    with writing(folder), replacing(folder / NAME) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([TIME, *table])
        for t, *values in zip(time.tolist(), *table.values(), strict=True):
            writer.writerow([repr(t), *(f"{value + 0.0:.7g}" for value in values)])
