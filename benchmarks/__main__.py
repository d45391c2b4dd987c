"""python -m benchmarks [NAME...]"""

import subprocess
import sys

NAMES = [
    "sphere_1d",
    "step_3d",
    "strain_3d",
    "scaling",
    "gitt_1d",
    "front_3d",
    "reading",
    "fit_gitt",
    "electrodes",
    "relaxation",
    "spectrum_1d",
]

for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        sys.exit(f"unknown benchmark {name!r}. Choose from: {', '.join(NAMES)}.")
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
