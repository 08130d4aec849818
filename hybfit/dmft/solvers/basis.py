"""The one-body part of an impurity model, with the bath in a basis that suits a solver."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from hybfit.core.arrays import Array, polar
from hybfit.dmft.impurity import Impurity
from hybfit.errors import InputError

# A level is frozen if it lies this many times further out than the cluster's energies, and has less than
# that weight V²/ε² on it. It then only shifts the cluster's levels, and would slow every iteration down.
FAR, FROZEN_WEIGHT = 300.0, 1e-8
# Shares of the cluster's energies under which a level is at zero, and a hopping is rounding.
AT_ZERO, NO_HOPPING = 1e-5, 1e-10


@dataclass(frozen=True, eq=False)
class Model:
    """The cluster's sites come first. `constant` is the energy of the bath levels that were left out.

    In a chain, `shell` is 0 on the cluster and for levels at zero, −1, −2, … outwards along the occupied
    bath and 1, 2, … along the empty one. `anchor` is the cluster site that each orbital is centred on.
    """

    one_body: Array
    U: float
    cluster: int
    constant: float
    shell: Array
    anchor: Array

    @property
    def sites(self) -> int:
        return len(self.one_body)

    def filling(self) -> int:
        """The number of electrons in the Hartree approximation at half filling."""
        shift = np.diag(np.arange(self.sites) < self.cluster) * self.U / 2
        return self.sites - int(np.sign(np.linalg.eigvalsh(self.one_body + shift).round(3)).sum())


def star(impurity: Impurity) -> Model:
    """Each bath site with its own energy."""
    hopping, energies, couplings, constant = _without_frozen(impurity)
    for pole in np.unique(energies):
        # Sites of one energy mix freely. Made triangular, their couplings leave the hopping a third sparser.
        level = np.flatnonzero(energies == pole)
        triangle = np.linalg.qr(couplings[level]).R
        couplings[level] = 0
        couplings[level[: len(triangle)]] = triangle * np.where(triangle.diagonal() < 0, -1, 1)[:, None]
    one_body = np.block([[hopping, couplings.T], [couplings, np.diag(energies)]])
    places = np.zeros(len(one_body), int)
    return Model(one_body, impurity.U, len(hopping), constant, places, places)


def chains(impurity: Impurity) -> Model:
    """The occupied and the empty bath each as a block-tridiagonal chain, whose far shells hardly stir.

    Every shell has its orbitals centred on cluster sites, so that a symmetry of the cluster only permutes
    them.
    """
    hopping, energies, couplings, constant = _without_frozen(impurity)
    size, scale = len(hopping), _scale(impurity)
    sides = np.sign(energies) * (np.abs(energies) > AT_ZERO * scale)
    basis, shell, anchor = np.zeros((len(energies), 0)), [0] * size, list(range(size))
    for side in (-1, 0, 1):
        reached, centres, depth = couplings * (sides == side)[:, None], np.arange(size), 0
        while (found := _new_shell(reached, basis, NO_HOPPING * scale))[1].size:
            basis, centres, depth = np.hstack([basis, found[0]]), centres[found[1]], depth + 1
            shell += [side * depth] * len(centres)
            anchor += centres.tolist()
            reached = energies[:, None] * found[0]
    inner, links = basis.T @ (energies[:, None] * basis), basis.T @ couplings
    # What no chain reaches does not couple, and is full or empty by its side.
    constant += 2 * float(np.minimum(energies, 0) @ (1 - (basis**2).sum(axis=1)))
    one_body = np.block([[hopping, links.T], [links, 0.5 * (inner + inner.T)]])
    one_body[np.abs(one_body) < NO_HOPPING * scale] = 0
    return Model(one_body, impurity.U, size, constant, np.array(shell), np.array(anchor))


def _new_shell(reached: Array, basis: Array, least: float) -> tuple[Array, Array]:
    """Löwdin's orthonormal vectors for the independent ones of `reached`, and which those are."""
    for _ in range(2):
        reached = reached - basis @ (basis.T @ reached)
    if not reached.size:
        return reached, np.zeros(0, int)
    triangle, order = qr(reached, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    chosen = np.sort(order[: int((pivots > max(least, 1e-9 * pivots[0])).sum())])
    vectors = polar(reached[:, chosen])
    return vectors - basis @ (basis.T @ vectors), chosen


def _scale(impurity: Impurity) -> float:
    return max(float(np.abs(impurity.hopping).max()), abs(impurity.U), 1.0)


def _without_frozen(impurity: Impurity) -> tuple[Array, Array, Array, float]:
    """The cluster's hopping, the energies and couplings of the other levels, and the frozen ones' energy."""
    bath = impurity.bath
    if bath.couplings.dtype.kind == "c" or np.iscomplexobj(impurity.hopping) or bath.offset is not None:
        raise InputError("the impurity solvers take real hoppings and couplings, and no offset")
    if np.shape(impurity.hopping) != (len(bath.orbitals),) * 2:
        raise InputError(f"the bath couples to {len(bath.orbitals)} sites, but the hopping has another size")
    weights = (bath.couplings**2).sum(axis=1)
    frozen = (np.abs(bath.energies) > FAR * _scale(impurity)) & (weights <= FROZEN_WEIGHT * bath.energies**2)
    far, links = bath.energies[frozen], bath.couplings[frozen]
    constant = 2 * float((far + weights[frozen] / far)[far < 0].sum())
    return (
        impurity.hopping - (links.T / far) @ links,
        bath.energies[~frozen],
        bath.couplings[~frozen],
        constant,
    )
