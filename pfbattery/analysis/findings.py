"""What every kind of fit hands to the files and the report."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pfbattery.analysis.estimates import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Row = Mapping[str, Estimate | float | int | str | None]


@dataclass(frozen=True)
class Picture:
    """Pictures that follow each other with one `section` stand under one heading."""

    section: str
    caption: str
    figure: "Figure"
    small: bool = False


@dataclass(frozen=True)
class Headline:
    """`name` may have a subscript after an underscore, as in D_α. `basis` says in a few words how it was found."""

    name: str
    estimate: Estimate
    unit: str
    basis: str = ""


@dataclass(frozen=True, kw_only=True)
class Findings:
    title: str
    headlines: Sequence[Headline]

    rows: Sequence[Row]
    """Of fit.csv, all with the same keys. An `Estimate` under X becomes the columns X, X_low and X_high."""

    assumptions: Sequence[str]
    warnings: Sequence[str]

    material: Mapping[str, Any] = field(default_factory=dict)
    """The `material` table of a case."""

    case: Mapping[str, Any] = field(default_factory=dict)
    """One that redraws the measurement."""

    pictures: Callable[[], Iterable[Picture]]
    """Drawn only if a report is written."""
