"""Fitting the synthetic GITT, against simulating it once. Both are whole calls, set-up included."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

import numpy as np

import pfbattery

FILE = Path(__file__).parents[1] / "tests" / "data" / "synthetic" / "lfp_gitt.csv"
ELECTRODE = {"material": "lfp", "mass": "8 mg", "radius": "250 nm", "shape": "slab", "force": True}


def seconds(work: Callable[[], object]) -> float:
    start = perf_counter()
    work()
    return perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        works = {
            "fit": lambda: pfbattery.fit("gitt", FILE, folder, plots=False, **ELECTRODE),
            "fit and report": lambda: pfbattery.fit("gitt", FILE, folder, **ELECTRODE),
            "simulation": lambda: pfbattery.run(Path(folder) / "redraw.toml"),
        }
        times = np.array([[seconds(work) for work in works.values()] for _ in range(4)])[1:]  # The first compiles.
    print("The synthetic GITT of 38 pulses.")
    for name, own in zip(works, times.T, strict=True):
        print(f"  {name}: {np.median(own):.2f} s, ratio {np.median(own / times[:, -1]):.2f}")


if __name__ == "__main__":
    main()
