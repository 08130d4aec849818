"""Writing EDIpack's `normal` and `hybrid` baths, which consist of single levels."""

from dataclasses import dataclass

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, norm, runs
from hybfit.core.bath import Bath
from hybfit.core.orbitals import NAMBU, ORBITAL
from hybfit.core.replicas import PAIR_BASIS, Replicas, nearest_pairs
from hybfit.core.results import Record
from hybfit.errors import InputError
from hybfit.io.codes.edipack.advice import input_advice
from hybfit.io.codes.edipack.layout import Layout
from hybfit.io.codes.edipack.orbitals import edipack_order, sample_points, spin_sets
from hybfit.io.codes.levels import idle_energy, sites_by_group
from hybfit.io.text.output import encoded
from hybfit.remedies import Remedy

# A superconducting bath must have the Δ of its rows to this share.
PAIRED_RTOL = 1e-7
# Energies that differ by less than this share of the largest are one level.
SAME_ENERGY_RTOL = 1e-9
# The width of a column of the restart file.
COLUMN_WIDTH = 23


def header_line(names: list[str]) -> str:
    return " ".join(name.rjust(COLUMN_WIDTH) for name in names)


def row_lines(layout: Layout, array: Array) -> list[str]:
    """The flat array as the rows of a restart file."""
    rows = array[np.column_stack(list(layout.columns.values()))]
    return [" ".join(f"{value:{COLUMN_WIDTH}.15E}" for value in row) for row in rows.tolist()]


@dataclass(frozen=True)
class Levels:
    """The format of a bath whose levels couple to one orbital each (`normal`), or to all (`hybrid`)."""

    kind: str

    def check(self, sketch: Bath, nbath: int | None) -> None:
        """Refuse, before the fit, a structure or a size that the format cannot hold."""
        groups = len(self._sites(sketch))
        if nbath is not None and nbath % groups:
            raise self._unequal(f"{spell('nbath', nbath)} is no multiple of {groups}")

    def restart(self, record: Record) -> bytes:
        """A part that has fewer levels than the others is filled with uncoupled ones."""
        layout = self._layout(record.bath, self._count(record))
        array = layout.new_array()
        for part, (parameters, couplings) in zip(layout.parts, self._levels(record.bath), strict=True):
            idle = np.zeros((layout.nbath - len(parameters), parameters.shape[1]))
            idle[:, 0] = idle_energy(record.bath)
            part.write(array, np.vstack([parameters, idle]), np.pad(couplings, ((0, len(idle)), (0, 0))))
        names = [f"#{name}" if name.startswith("Ek") else name for name in layout.columns]
        return encoded([header_line(names), *row_lines(layout, array)])

    def advice(self, record: Record) -> str:
        return input_advice(record, self._layout(record.bath, self._count(record)))

    @property
    def _unit(self) -> str:
        """What has levels of its own."""
        return "orbital" if self.kind == "normal" else "spin"

    def _layout(self, bath: Bath, nbath: int = 1) -> Layout:
        spins = spin_sets(bath)
        mode = "superc" if bath.space == NAMBU else "normal"
        return Layout(self.kind, mode, len(spins), len(spins[0]), nbath)

    def _groups(self, bath: Bath) -> list[list[int]]:
        """For each part of the layout, the orbitals of the bath."""
        order = edipack_order(bath)
        return [order[part.orbitals].tolist() for part in self._layout(bath).parts]

    def _sites(self, bath: Bath) -> list[Array]:
        """For each part of the layout, the sites of the bath."""
        name = spell("format", f"edipack-{self.kind}")
        replicas = Remedy.use(ansatz="general", format="edipack-general")
        if bath.couplings.dtype.kind == "c":
            other = replicas if bath.space == NAMBU else Remedy.use(format="h0")
            raise InputError(
                f"{name} holds real couplings only", Remedy.use(real=True), other, code="unsupported-bath"
            )
        sites = sites_by_group(bath, self._groups(bath))
        if sites is not None:
            return sites
        keeps_spins_apart = bath.space == NAMBU or sites_by_group(bath, spin_sets(bath)) is not None
        remedies = [
            Remedy.use(format="edipack-hybrid") if keeps_spins_apart else replicas,
            Remedy.use("if the rest is noise", diagonal=True),
        ]
        if len(bath.orbitals) % 2 == 0 and bath.space == ORBITAL:
            remedies.append(Remedy.use("if this is a superconductor", symmetry="nambu"))
        raise InputError(
            f"{name} cannot couple a site to several {self._unit}s, as this Δ needs",
            *remedies,
            Remedy.use("to pick a part", block=...),
            code="unsupported-bath",
        )

    def _levels(self, bath: Bath) -> list[tuple[Array, Array]]:
        """For each part of the layout, the parameters and the couplings, with a row for each level."""
        groups, sites = self._groups(bath), self._sites(bath)
        fitted = bath.replicas
        if len(groups) == 1 and bath.space == NAMBU and fitted is not None and _are_pairs(fitted):
            return [(fitted.parameters, fitted.couplings)]
        levels = []
        for orbitals, own in zip(groups, sites, strict=True):
            energies, couplings = bath.energies[own], bath.couplings[own][:, orbitals]
            levels.append(
                _paired(energies, couplings) if bath.space == NAMBU else (energies[:, None], couplings)
            )
        return levels

    def _count(self, record: Record) -> int:
        """NBATH. A fit that was given a number of sites must not get more through idle levels."""
        counts = [len(parameters) for parameters, _ in self._levels(record.bath)]
        if record.is_fresh and "npoles" not in record.report["settings"] and len(set(counts)) > 1:
            raise self._unequal(f"this bath has {', '.join(map(str, counts))}")
        return max([1, *counts])

    def _unequal(self, finding: str) -> InputError:
        return InputError(
            f"EDIpack needs the same number of levels for each {self._unit}, but {finding}",
            Remedy.use(npoles=...),
            Remedy.use(nbath=..., per_block=True),
            Remedy.other("store the bath and convert it, which adds idle levels"),
            code="unsupported-bath",
        )


def _are_pairs(replicas: Replicas) -> bool:
    """Whether these replicas are superconducting levels already."""
    particles, holes = np.hsplit(replicas.couplings, 2)
    return np.array_equal(replicas.basis, PAIR_BASIS) and np.array_equal(particles, holes)


def _paired(energies: Array, couplings: Array) -> tuple[Array, Array]:
    """The parameters (e, d) and the couplings of the superconducting levels that make up Nambu sites."""
    particles = couplings.shape[1] // 2
    parameters, mixtures = [np.zeros((0, 2))], [np.zeros((0, 2 * particles))]
    if not len(energies):
        return parameters[0], mixtures[0]
    least = SAME_ENERGY_RTOL * np.abs(energies).max()
    order = np.argsort(energies)
    for run in runs(energies[order], least):
        energy, own = energies[order[run]].mean(), couplings[order[run]]
        if abs(energy) <= least:
            # A level at zero is its own partner, and the particles' half of its couplings says all.
            mixtures.append(np.tile(np.linalg.qr(own[:, :particles], mode="r"), 2))
            parameters.append(np.zeros((len(mixtures[-1]), 2)))
        elif energy > 0:
            pairs = nearest_pairs(np.full(len(own), energy), own)
            mixtures.append(pairs.couplings)
            parameters.append(pairs.parameters)
    found = np.vstack(parameters), np.vstack(mixtures)
    if not len(found[0]) or not _have_one_delta(Bath(energies, couplings), Replicas(PAIR_BASIS, *found)):
        raise InputError(
            "EDIpack's superconducting levels have singlet pairing, and couple particles and holes to the "
            "same mixture of orbitals, which this bath does not",
            Remedy.use("for singlet pairing", ansatz="pairs"),
            Remedy.use(ansatz="general", format="edipack-general"),
            code="unsupported-bath",
        )
    return found


def _have_one_delta(bath: Bath, pairs: Replicas) -> bool:
    z = sample_points(bath)
    return norm(Bath(*pairs.sites())(z) - bath(z)) <= PAIRED_RTOL * norm(bath(z))
