"""What results need in a notebook: data frames, figures that show themselves, and a little HTML."""

import base64
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from pfbattery.results.ownership import PICTURE

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

MOST_ROWS = 20


def data_frame(columns: Mapping[str, np.ndarray]) -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError:
        raise ImportError("to_pandas() needs pandas. Install it with: pip install pandas") from None
    return pandas.DataFrame(dict(columns))


def png(figure: "Figure") -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", metadata=PICTURE)
    return stream.getvalue()


def address(picture: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(picture).decode()


def showable(figure: "Figure") -> "Figure":
    """A notebook draws a plain Figure only once pyplot is at work, whose global state a library should leave alone."""
    figure._repr_png_ = partial(png, figure)  # type: ignore[attr-defined]
    return figure


def html(
    title: str, table: Mapping[str, Sequence[Any] | np.ndarray], warnings: Iterable[str], figure: "Figure | None"
) -> str:
    """Of a long table only the ends are shown."""
    rows = list(zip(*table.values(), strict=True))
    if len(rows) > MOST_ROWS:
        rows = [*rows[: MOST_ROWS // 2], ("…",) * len(table), *rows[-MOST_ROWS // 2 :]]
    lines = [("th", tuple(table)), *(("td", row) for row in rows)]
    cells = "".join("<tr>" + "".join(f"<{tag}>{_cell(x)}</{tag}>" for x in row) + "</tr>" for tag, row in lines)
    said = "".join(f"<p>Warning: {escape(text)}</p>" for text in warnings)
    picture = f'<img src="{address(png(figure))}" alt="" style="max-width: 100%">' if figure else ""
    # The classes keep MathJax from reading the user's text as TeX.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>'
        f"<table>{cells}</table>{said}{picture}</div>"
    )


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value + 0:.5g}" if math.isfinite(value) else ""
    return "" if value is None else escape(str(value))
