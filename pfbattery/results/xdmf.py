"""The index through which ParaView reads fields.h5.

DOLFINx's writer gives each field a time series of its own, which ParaView shows as separate, partial blocks.
Here every time is one grid that holds all fields, and every part has a file of its own.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

TOPOLOGIES = {2: "Polyline", 3: "Triangle", 4: "Tetrahedron"}
KINDS = {(): "Scalar", (3,): "Vector", (6,): "Tensor6", (9,): "Tensor"}


class Layout(NamedTuple):
    """A part's datasets, whose names begin with `root`."""

    name: str
    root: str
    nodes: int
    cells: tuple[int, int]
    fields: Mapping[str, tuple[int, ...]]
    in_nanometres: bool

    @property
    def index_name(self) -> str:
        return f"fields-{self.name}.xdmf" if self.root else "fields.xdmf"

    @property
    def mesh(self) -> dict[str, tuple[tuple[int, ...], type]]:
        """Each dataset's shape and type. ParaView is shown the last."""
        points = ["points", "points_nm"] if self.in_nanometres else ["points"]
        return {"cells": (self.cells, int)} | dict.fromkeys(points, ((self.nodes, 3), float))


def index(layout: Layout, store: str, times: Sequence[float]) -> str:
    def item(name: str, shape: Sequence[int], kind: str = "Float") -> str:
        return (
            f'<DataItem Dimensions="{" ".join(map(str, shape))}" NumberType="{kind}" Precision="8" Format="HDF">'
            f"{store}:/{layout.root}{name}</DataItem>"
        )

    (count, corners), (*_, points) = layout.cells, layout.mesh
    mesh = (
        f'  <Topology TopologyType="{TOPOLOGIES[corners]}" NumberOfElements="{count}" NodesPerElement="{corners}">'
        f"{item('mesh/cells', layout.cells, 'Int')}</Topology>\n"
        f'  <Geometry GeometryType="XYZ">{item(f"mesh/{points}", (layout.nodes, 3))}</Geometry>'
    )
    lines = [
        '<?xml version="1.0"?>',
        '<Xdmf Version="3.0"><Domain>',
        f'<Information Name="length_unit" Value="{"nm" if layout.in_nanometres else "m"}"/>',
        f'<Grid Name="{layout.name}" GridType="Collection" CollectionType="Temporal">',
    ]
    for frame, time in enumerate(times):
        lines += [f'<Grid Name="{layout.name}" GridType="Uniform"><Time Value="{time!r}"/>', mesh]
        lines += [
            f'  <Attribute Name="{name}" AttributeType="{KINDS.get(shape[1:], "Matrix")}" Center="Node">'
            f"{item(f'fields/{name}/{frame}', shape)}</Attribute>"
            for name, shape in layout.fields.items()
        ]
        lines.append("</Grid>")
    return "\n".join([*lines, "</Grid>", "</Domain></Xdmf>", ""])
