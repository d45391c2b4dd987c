"""Let a starting state follow equations of its own before the run."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pfbattery.errors import InputError
from pfbattery.fem.assembly import Assembler
from pfbattery.fem.system import Block, System, Weight
from pfbattery.modelling.domain import Domain
from pfbattery.modelling.parts import Relaxation
from pfbattery.solver.newton import Newton

DRAINED = 30.0  # as a logit


def relax(domain: Domain, blocks: Sequence[Block], refreshers: Sequence[Callable[[], None]], how: Relaxation) -> None:
    """By backward Euler, solved tightly: on a fine mesh a potential magnifies every error in a filling. Collective."""
    volumes = domain.volumes
    before = [block.unknown.x.array.copy() for block in blocks]

    def refresh() -> None:
        for one in refreshers:
            one()

    system = System(
        equations=list(map(_tight, blocks)), time=volumes.constant(0), step=volumes.constant(0), refresh=refresh
    )
    newton = Newton(assembler := Assembler(system), tolerance=1e-4, options={})
    try:
        for step in np.diff(how.duration * 4.0 ** np.arange(-18, 1), prepend=0):
            newton.forget()
            if newton.solve(assembler.state(), 1 / step, -assembler.storage() / step, limit=100) is None:
                raise InputError(how.failure)
    finally:
        newton.close()

    # A surface that takes all the lithium leaves the rest emptier than any real process would.
    for block, old in zip(blocks, before, strict=True):
        values = block.unknown.x.array.reshape(-1, block.unknown.x.block_size)
        for k in np.flatnonzero(block.weight.logit):
            w = old.reshape(values.shape)[:, k]
            change = values[:, k].clip(np.minimum(w, -DRAINED), np.maximum(w, DRAINED)) - values[:, k]
            change[volumes.rim] = 0
            values[:, k : k + 2 if block.fourth_order or values.shape[1] > 2 else k + 1] += change[:, None]


def _tight(block: Block) -> Block:
    """Errors count in a fraction's logit, and a field that the error control ignores moves freely."""
    factor = np.asarray(block.weight.factor)
    return replace(
        block, weight=Weight(factor.tolist()), stride=np.where(factor, block.stride, np.inf).tolist(), conserved=0.0
    )
