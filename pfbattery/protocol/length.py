"""What is known of a protocol's length before it runs."""

from collections.abc import Callable

from pfbattery.protocol.steps import Group, Hold, Step, Sweep

# Both keep a slip of the unit from filling the disk or the memory.
MAX_FRAMES = 100_000  # at a fixed interval
MAX_PERIODS = 2_000_000  # rows of the curve, at about 250 bytes each


def check_length(protocol: Group, every: float | None, voltage: float | None) -> None:
    """Refuse a protocol that is sure to pass those limits, with a frame `every` so many seconds, from `voltage`."""
    if every and (frames := 1 + _least(protocol, lambda _: every, voltage)[0]) > MAX_FRAMES + 1e-6:
        raise ValueError(
            f"output.every: the protocol lasts at least {(frames - 1) * every:.6g} s, which makes {frames:,.0f} "
            f"frames, and {MAX_FRAMES:,} are the limit. Choose a longer interval."
        )
    if (rows := _least(protocol, lambda step: step.period, voltage)[0]) > MAX_PERIODS:
        raise ValueError(
            f"protocol: the steps' periods make at least {rows:,.0f} rows, and {MAX_PERIODS:,} are the limit. "
            "Choose a longer period, or leave it out."
        )


def _least(
    item: Step | Group, interval: Callable[[Step], float | None], voltage: float | None
) -> tuple[float, float | None]:
    """The fewest intervals that the item lasts from `voltage`, and its last voltage. None is an unknown voltage."""
    if item.until if isinstance(item, Group) else item.limits:  # A limit may be met at once.
        return 0.0, None
    if isinstance(item, Group):
        total = 0.0
        for passes in filter(None, (1, (item.repeat or 1) - 1)):  # The later ones begin where the first ends.
            for inner in item.steps:
                count, voltage = _least(inner, interval, voltage)
                total += passes * count
        return total, voltage
    seconds, last = item.duration or 0.0, None
    if isinstance(item, Sweep):
        whole = 0.0 if voltage is None else abs(item.voltage - voltage) / item.rate
        seconds, last = (whole, item.voltage) if item.duration is None else (min(whole, seconds), None)
    elif isinstance(item, Hold) and seconds and not item.waveform:
        last = item.voltage
    return seconds / spacing if (spacing := interval(item)) else 0.0, last
