"""Save a study's figure, and write its part of the page."""

import re
from collections.abc import Mapping
from pathlib import Path

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from papers.study import Row, Study

STYLE = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "legend.labelspacing": 0.25,
    "legend.handlelength": 2,
    "legend.columnspacing": 1.0,
    "lines.markersize": 3.5,
}


def perform(study: Study, picture: Path) -> list[Row]:
    with mpl.rc_context(STYLE):
        figure = Figure(dpi=110, layout="constrained")
        rows = list(study(figure))
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    # A palette keeps the file small.
    image = Image.frombytes("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba())).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(picture, optimize=True)
    return rows


def section(pictures: Mapping[str, str], rows: list[Row]) -> str:
    """In Markdown. `pictures` has each file's description."""
    shown = [f"![{description}](papers/{name})\n" for name, description in pictures.items()]
    table = [("Quantity", "Where", "Paper", "pfbattery", "Remark"), ["---"] * len(Row._fields), *rows]
    return "\n".join([*shown, *(f"| {' | '.join(cells)} |" for cells in table)]) + "\n"


def insert(page: str, source: str, text: str) -> str:
    """Replace what stands between the source's two marks."""
    marks = rf"(<!-- {source}: generated -->\n).*?(<!-- end -->)"
    page, count = re.subn(marks, lambda found: f"{found[1]}\n{text}\n{found[2]}", page, flags=re.DOTALL)
    if count != 1:
        raise ValueError(f"the page needs one '<!-- {source}: generated -->', and an '<!-- end -->' after it")
    return page
