"""A measurement or a result in one form, with the charge that it has passed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfbattery.constants import HOUR, Array, Indices, Mask
from pfbattery.measurements.records import TimeSeries
from pfbattery.measurements.timing import first_start, interval_after, interval_before, start_times
from pfbattery.results.capacity import CHARGING, DISCHARGING
from pfbattery.results.curve import CURRENT, FILLING, NET_CHARGE, STEP, TIME, VOLTAGE

OFFSET = 0.005  # of the usual current. Cyclers read zero to about 0.05 % of a range, which may be ten times too wide.
SLOW_STEP = 0.03  # of the largest charge in one go. A faint current that passes more than this is no offset.
SAMPLE = 50_000  # rows, which are plenty for a median
LEAK = 1e-4  # in filling: a thousand times the built-in models' error in the lithium balance
OPEN = 0.01  # in filling. A run that ends this far from its start gives the capacity to 1e-5.


@dataclass(frozen=True, kw_only=True)
class Trace:
    """Both sides of each switch have a row, at the same time. The current is exactly zero at rest."""

    time: Array
    voltage: Array
    current: Array
    charge: Array
    """In Ah since the first row. It rises on charge."""

    edges: Indices
    """Stretch j has the rows `edges[j]:edges[j + 1]`. It lies within one step, and its current has one sign."""

    measured: bool
    """If so, the first and the last row of each stretch were not logged, but repeat the row beside them."""

    completed: bool | None = None
    """Whether a run reached the end of its protocol. A measured file does not tell."""

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def weighted_quantile(values: Array, weights: Array, share: Any = 0.5) -> Any:
    return np.quantile(values, share, weights=weights + 1e-300, method="inverted_cdf")


def sample(size: int) -> Indices | slice:
    """Rows at random, since a stride could keep step with the cycles."""
    return np.sort(np.random.default_rng(0).integers(size, size=SAMPLE)) if size > SAMPLE else slice(None)


def usual_current(time: Array, current: Array) -> float:
    """The size of the current at which half of the charge passes."""
    rows = sample(len(time) - 1)
    size = np.minimum(np.abs(current[1:][rows]), np.abs(current[:-1][rows]))
    return float(weighted_quantile(size, size * (time[1:][rows] - time[:-1][rows]))) if len(size) else 0.0


def trapezoids(x: Array, y: Array) -> Array:
    """The integral of y dx, up to each row."""
    total = np.zeros(len(x))
    np.cumsum((y[1:] + y[:-1]) * np.diff(x), out=total[1:])
    total /= 2
    return total


def of_measurement(series: TimeSeries) -> Trace:
    """The charge is the trapezium rule within each step. Between two steps each current holds up to the switch."""
    time, voltage, steps = series.time, series.voltage, _new_steps(series)
    current, notes = _without_offsets(time, series.current, steps)
    edges = _edges(steps | _changes(np.sign(current)))
    rows = edges[1:-1]
    switches, assumed = start_times(series, edges, voltage) if len(rows) else (np.zeros(0), ())
    # No current flows through a pause in the record: a step outlasts its last row by one of its intervals at most.
    intervals = np.diff(time, prepend=time[0])
    intervals[rows] = 0
    longest = np.maximum.reduceat(intervals, edges[:-1])[:-1]
    ends = np.minimum(switches, time[rows - 1] + np.where(longest > 0, longest, np.inf))
    paused = np.isin(rows, series.starts) & (
        time[rows] - time[rows - 1] > 3 * np.maximum(interval_after(time, rows), interval_before(time, rows - 1))
    )
    ends = np.where(paused, time[rows - 1], ends)
    start = first_start(series, 0) if series.step_time is not None else None

    places, copied = np.c_[edges[:-1], edges[1:]].ravel(), np.c_[edges[:-1], edges[1:] - 1].ravel()
    time = np.insert(time, places, np.r_[time[0] if start is None else start, np.c_[ends, switches].ravel(), time[-1]])
    voltage, current = (np.insert(values, places, values[copied]) for values in (voltage, current))
    edges = edges + 2 * np.arange(len(edges))
    flowing = np.diff(time, prepend=time[0])
    flowing[edges[:-1]] = 0
    charge = trapezoids(np.cumsum(flowing), current) / HOUR
    notes = (*series.notes, *notes, *assumed)
    return Trace(time=time, voltage=voltage, current=current, charge=charge, edges=edges, measured=True, notes=notes)


def of_run(curve: dict[str, Array], summary: dict[str, Any]) -> Trace:
    """The charge is the solver's own integral of the current: the filling, unless some passes the particles by."""
    time, current, filling = curve[TIME], curve[CURRENT], curve[FILLING]
    warnings = [f"The run warned: {text}" for text in summary.get("warnings", ())]
    if summary.get("completed") is False:
        warnings.append(f"The run did not finish: {summary.get('stop_reason')}")
    if (leak := summary.get("lithium_balance_error", 0)) > LEAK:
        warnings.append(f"The filling departs by {leak:.2g} from the charge passed. The capacities follow the filling.")
    # The solver leaves a current of rounding errors in a rest.
    current = np.where(np.abs(current) > 1e-9 * usual_current(time, current), current, 0.0)
    charge = curve[NET_CHARGE] if NET_CHARGE in curve else -filling * _capacity(time, current, filling, summary)
    return Trace(
        time=time,
        voltage=curve[VOLTAGE],
        current=current,
        charge=charge - charge[0],
        edges=_edges(_changes(curve[STEP]) | _changes(np.sign(current))),
        measured=False,
        completed=summary.get("completed"),
        warnings=tuple(warnings),
    )


def _capacity(time: Array, current: Array, filling: Array, summary: dict[str, Any]) -> float:
    """The Ah in a filling of one. The case would tell, but loading it may run a model's Python file."""
    moves, net = np.diff(filling), filling[-1] - filling[0]
    if not (moved := (moves != 0) & (current[1:] != 0)).any():
        return 0.0
    if DISCHARGING in summary and abs(net) > OPEN:
        return float((summary[DISCHARGING] - summary[CHARGING]) / net)
    if DISCHARGING in summary:
        return float((summary[DISCHARGING] + summary[CHARGING]) / np.abs(moves).sum())
    # Without the totals: the ratio is exact between any two rows of a constant current.
    ratios = -np.diff(trapezoids(time, current))[moved] / HOUR / moves[moved]
    unsteadiness = np.abs(np.diff(current)[moved] / current[1:][moved])
    return float(weighted_quantile(ratios, np.abs(moves[moved]) / (unsteadiness + 1e-6)))


def _changes(labels: np.ndarray) -> Mask:
    return np.r_[True, labels[1:] != labels[:-1]]


def _edges(begins: Mask) -> Indices:
    return np.r_[np.flatnonzero(begins), len(begins)]


def _new_steps(series: TimeSeries) -> Mask:
    new = np.zeros(len(series.time), bool)
    new[list(series.starts)] = True
    if series.step is not None:
        new |= _changes(series.step)
    if series.step_time is not None:
        new[1:] |= series.step_time[1:] < series.step_time[:-1]
    return new


def _without_offsets(time: Array, current: Array, steps: Mask) -> tuple[Array, tuple[str, ...]]:
    """Zero for what is read at rest, as an instrument's counters have it. A hold's tail is as faint, but fades in."""
    size = np.abs(current)
    faint = size < OFFSET * usual_current(time, current)
    if not size[faint].any():
        return current, ()
    edges = _edges(steps | _changes(faint))
    first = edges[:-1]
    gains = current * np.diff(time, prepend=time[0])
    gains[first] = 0
    passed = np.abs(np.add.reduceat(gains, first))
    abrupt = (first == 0) | faint[first - 1] | (size[first - 1] > 2 * size[first])
    resting = faint[first] & abrupt & (passed < SLOW_STEP * passed.max())
    lost = passed[resting].sum()
    note = f"The current at rest was taken as zero. As read, it would pass {lost / HOUR:.2g} Ah in all."
    return np.where(np.repeat(resting, np.diff(edges)), 0.0, current), (note,) * int(lost > 1e-4 * passed.max())
