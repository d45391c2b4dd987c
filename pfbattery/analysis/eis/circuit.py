"""Circuits in the notation of impedance.py, such as R0-p(R1,C1). The text is parsed, never evaluated."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pfbattery.analysis.eis.elements import ARCS, KINDS, WARBURGS
from pfbattery.constants import Array, Complex
from pfbattery.errors import InputError, quoted

MOST_VALUES = 40

type Part = Element | Group


@dataclass(frozen=True)
class Element:
    name: str
    kind: str
    first: int
    """The index of its first value among the circuit's."""


@dataclass(frozen=True)
class Group:
    parallel: bool
    parts: tuple[Part, ...]


def walk(part: Part) -> Iterator[Part]:
    yield part
    for inner in part.parts if isinstance(part, Group) else ():
        yield from walk(inner)


def elements(part: Part, *kinds: str) -> list[Element]:
    return [found for found in walk(part) if isinstance(found, Element) and (not kinds or found.kind in kinds)]


def impedance(part: Part, values: Array, omega: Array, replaced: Mapping[str, Complex] | None = None) -> Complex:
    """`values` may have leading axes, for many circuits at once. `replaced` gives some elements' impedance by name."""
    if isinstance(part, Group):
        inner = np.array([impedance(each, values, omega, replaced) for each in part.parts])
        return 1 / np.sum(1 / inner, axis=0) if part.parallel else np.sum(inner, axis=0)
    if replaced and part.name in replaced:
        return replaced[part.name]
    kind = KINDS[part.kind]
    return kind.impedance(1j * omega, *(values[..., part.first + i, None] for i in range(len(kind.values))))


@dataclass(frozen=True)
class Circuit:
    text: str
    root: Group

    @property
    def columns(self) -> list[str]:
        return [f"{element.name}_{value}" for element in elements(self.root) for value in KINDS[element.kind].values]

    def arcs(self, values: Array) -> list[tuple[Element, float]]:
        """From left to right, each arc's resistor and the angular frequency at its top."""
        omega, found = np.geomspace(1e-8, 1e12, 401), []
        shorted = {element.name: 1e-30 + 0j * omega for element in elements(self.root, *WARBURGS)}
        for part in self.root.parts:
            if (resistors := elements(part, "R", *ARCS)) and (isinstance(part, Group) or part.kind in ARCS):
                height = -impedance(part, values, omega, shorted).imag
                if height.max() > 0:
                    found.append((resistors[0], float(omega[np.argmax(height)])))
        return found

    def charge_transfer(self, values: Array) -> Element | None:
        """The resistor in a branch with a Warburg element; failing that, the slowest arc's."""
        for branch in walk(self.root):
            if isinstance(branch, Group) and not branch.parallel and branch is not self.root:
                direct = Group(False, tuple(part for part in branch.parts if isinstance(part, Element)))
                if elements(direct, *WARBURGS) and (resistors := elements(direct, "R")):
                    return resistors[0]
        return min(self.arcs(values), key=lambda arc: arc[1], default=(None,))[0]


def parse(text: str) -> Circuit:
    words = re.findall(r"p\s*\(|\w+|\S", text, flags=re.ASCII)[::-1]
    names: list[str] = []
    count = 0

    def refusal(problem: str) -> InputError:
        return InputError(
            f"--circuit {quoted(text)}: {problem}. Join elements with - in series and p(a,b) in parallel, as in "
            f"R0-p(R1,C1). Each is one of {', '.join(KINDS)}, with a number."
        )

    def take(word: str) -> bool:
        return bool(words) and words[-1] == word and bool(words.pop())

    def series() -> Group:
        parts = [part()]
        while take("-"):
            parts.append(part())
        return Group(False, tuple(parts))

    def part() -> Part:
        nonlocal count
        if not words:
            raise refusal("it ends where an element should follow")
        word = words.pop()
        if word.startswith("p") and word.endswith("("):
            branches = [series()]
            while take(","):
                branches.append(series())
            if not take(")"):
                raise refusal("a p( is not closed" if not words else f"{quoted(words[-1])} is out of place")
            return Group(True, tuple(branches))
        match = re.fullmatch(r"([A-Za-z]+)(_\w+|\d*)", word)
        if not match or match[1] not in KINDS:
            raise refusal(f"{quoted(word)} is not an element")
        if word in names:
            raise refusal(f"{word} is there twice")
        names.append(word)
        element, count = Element(word, match[1], count), count + len(KINDS[match[1]].values)
        return element

    if text.count("(") > MOST_VALUES:
        raise refusal(f"it has more than {MOST_VALUES} parallel groups")
    root = series()
    if words:
        raise refusal(f"{quoted(words[-1])} is out of place")
    if count > MOST_VALUES:
        raise refusal(f"it has more than {MOST_VALUES} values")
    return Circuit("".join(text.split()), root)
