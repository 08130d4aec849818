"""The sites of all blocks as one bath, in the user's units and orbitals."""

import numpy as np

from hybfit.arrays import Array
from hybfit.bath import Bath
from hybfit.fitting.model.solutions import Sites
from hybfit.fitting.options import Options
from hybfit.fitting.prepare.blocks import Block, is_symmetric
from hybfit.fitting.prepare.target import Target
from hybfit.fitting.sites.warm import align
from hybfit.results import Misfit, best_constant


def assemble(target: Target, options: Options, blocks: list[Block], parts: list[Sites]) -> Bath:
    """One bath over all orbitals, in the gauge of `init` or else in a fixed one."""
    init = options.init
    pieces = [
        block.embed(sites, copy) for block, sites in zip(blocks, parts, strict=True) for copy in block.copies
    ]
    energies = np.concatenate([piece[0] for piece in pieces])
    couplings = _with_fixed_phases(np.concatenate([piece[1] for piece in pieces]))
    weights = (np.abs(couplings) ** 2).sum(axis=1)
    # Rounded, so that equal blocks and multiplets keep their order.
    order = np.lexsort((np.round(np.log(weights + 1e-300), 6), energies))
    if isinstance(init, Bath) and len(energies):
        source = np.repeat(np.arange(len(pieces)), [len(piece[0]) for piece in pieces])
        old = init.couplings if couplings.dtype.kind == "c" else init.couplings.real
        couplings, places = align(energies, couplings, source, init.energies, old)
        if (places >= 0).all():
            order = np.argsort(places)
    bath = Bath.on(target.meaning, energies[order], couplings[order])
    if not options.offset:
        return bath
    rest = Misfit(bath, target.omega, target.delta).difference
    offset = target.symmetry.project(-best_constant(rest, target.weights))
    if options.real or is_symmetric(target.delta.dense()[target.omega > 0]):
        offset = offset.real
    return Bath.on(bath.meaning, bath.energies, bath.couplings, offset)


def _with_fixed_phases(couplings: Array) -> Array:
    """The first of each site's large couplings is made real and positive."""
    size = np.abs(couplings)
    site = np.arange(len(size))
    lead = (size >= 0.7 * size.max(axis=1, keepdims=True)).argmax(axis=1)
    couplings = couplings * np.sign(couplings[site, lead]).conj()[:, None]
    couplings[site, lead] = size[site, lead]
    return couplings
