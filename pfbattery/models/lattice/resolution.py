"""Whether a mesh can carry a phase boundary."""

import logging
from itertools import combinations

import numpy as np

from pfbattery.fem.volumes import ControlVolumes

log = logging.getLogger("pfbattery")

COARSEST = 2.0  # the spacing of nodes, in interface widths, beyond which a phase boundary catches on them


def too_coarse(width: float, volumes: ControlVolumes) -> list[str]:
    """A warning, if it cannot. Collective."""
    corners = volumes.points[volumes.space.dofmap.list]
    pairs = combinations(range(volumes.dimension + 1), 2)
    longest = np.array([np.linalg.norm(corners[:, i] - corners[:, j], axis=1).max(initial=0) for i, j in pairs])
    size = volumes.parameters["size"].max() if "size" in volumes.parameters.varied else 1.0
    spacing = volumes.highest(longest) * size / np.sqrt(volumes.dimension)  # A square's longest edge is its diagonal.
    if spacing <= COARSEST * width:
        return []
    finer = f", or make the mesh {spacing / width:.3g} times finer (particle.resolution or refine)" if width else ""
    warning = (
        f"The mesh has nodes {spacing * 1e9:.3g} nm apart, and a phase boundary is {width * 1e9:.3g} nm wide, so it "
        f"will catch on them. Raise gradient_penalty{finer}."
    )
    log.warning(warning)
    return [warning]
