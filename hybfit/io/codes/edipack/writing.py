"""EDIpack's restart files, for its `normal` and `hybrid` baths. Spin 1 is up.

In a superconductor a row (e, d, v) is a pair of poles: Δ = (τ₃ ⊗ v) (z − e τ₃ − d τ₁)⁻¹ (τ₃ ⊗ v)ᵀ.
"""

from dataclasses import dataclass

import numpy as np

from hybfit.advice import remedies
from hybfit.core.arrays import Array, norm, runs
from hybfit.core.bath import Bath
from hybfit.core.orbitals import NAMBU, ORBITAL, SPIN_ORBITAL
from hybfit.core.replicas import superconducting_sites
from hybfit.core.results import Record
from hybfit.errors import InputError
from hybfit.io.codes.levels import has_one_spin, idle_energy, offset_origin, sites_by_group
from hybfit.io.text.output import encoded

# Elements of the offset under this share of its largest, or of the largest coupling, count as zero.
ZERO_OFFSET = 1e-8
# A superconducting bath must be that of its rows to this share.
PAIRED = 1e-7
_REPLICAS = "fit with --ansatz general for --format edipack-general"


def spin_sets(bath: Bath) -> list[list[int]]:
    """The orbitals of each of EDIpack's NSPIN spins. A superconductor has one, and lists its particles."""
    if bath.space == NAMBU:
        return [list(range(len(bath.orbitals) // 2))]
    if pairs := bath.orbital_basis.spin_pairs():
        return list(pairs)
    if bath.space == SPIN_ORBITAL and not has_one_spin(bath):
        raise InputError(
            "EDIpack needs each orbital once for each spin, and these hold both spins without being so "
            "paired." + remedies("give --spins", "keep one spin with --block", "use --format h0")
        )
    return [list(range(len(bath.orbitals)))]


def rows_of(values: Array) -> list[str]:
    return [" ".join(f"{value:23.15E}" for value in row) for row in values.tolist()]


def header_of(names: list[str]) -> str:
    return " ".join(f"{name:>23}" for name in names)


def offset_advice(record: Record, needs_diagonal: bool) -> str:
    bath = record.bath
    if bath.offset is None:
        return ""
    level = "the impurity level, so Hloc − XMU must equal it, with HFMODE=F"
    text = (
        ". The file has no place for the offset"
        + {
            "level": f". It came from G₀ and is {level}. Do not add it to Hloc",
            "constant": ", a constant in Δ: add it to Hloc",
            "unknown": f". If Δ came from G₀, that is {level}; else add it to Hloc",
        }[offset_origin(record)]
    )
    normal = bath.offset
    if bath.space == NAMBU:
        text += ". That is its block of particles; the one beside it is the anomalous Hloc"
        normal = normal[: len(normal) // 2, : len(normal) // 2]
    beside = np.abs(normal - np.diag(normal.diagonal()))
    least = ZERO_OFFSET * max(np.abs(bath.offset).max(), np.abs(bath.couplings).max())
    spins = spin_sets(bath)
    if beside.max() > least:
        text += f". It has off-diagonal elements up to {beside.max():.2g}, which a JSON output holds in full"
        if len(spins) == 2 and beside[spins[0]][:, spins[1]].max() > least:
            text += ". They mix the spins, which needs ED_MODE=nonsu2 and a replica or general bath"
        elif needs_diagonal:
            text += ". BATH_TYPE=normal stops on such an Hloc: use --format edipack-hybrid"
    return text


@dataclass(frozen=True)
class Levels:
    """A bath of single levels: `normal`, in which each couples to one orbital, or `hybrid`."""

    kind: str

    @property
    def unit(self) -> str:
        return "orbital" if self.kind == "normal" else "spin"

    def groups(self, bath: Bath) -> list[list[int]]:
        """The sets of orbitals that have bath levels of their own."""
        spins = spin_sets(bath)
        groups = [[orbital] for spin in spins for orbital in spin] if self.kind == "normal" else spins
        holes = len(bath.orbitals) // 2
        return [group + [holes + each for each in group] * (bath.space == NAMBU) for group in groups]

    def sites(self, bath: Bath) -> list[Array]:
        """The sites of each group."""
        name = f"--format edipack-{self.kind}"
        if bath.couplings.dtype.kind == "c":
            raise InputError(
                f"{name} holds real couplings only."
                + remedies("add --real", "use --format h0" if bath.space != NAMBU else _REPLICAS)
            )
        sites = sites_by_group(bath, self.groups(bath))
        if sites is None:
            wider = (
                "edipack-hybrid"
                if bath.space == NAMBU or sites_by_group(bath, spin_sets(bath)) is not None
                else "h0"
            )
            raise InputError(
                f"{name} cannot couple a site to several {self.unit}s, as this Δ needs."
                + remedies(
                    f"use --format {wider}" if wider != "h0" else _REPLICAS,
                    "add --diagonal if the rest is noise",
                    "add --symmetry nambu if this is a superconductor"
                    * (len(bath.orbitals) % 2 == 0 and bath.space == ORBITAL),
                    "pick a part with --block",
                )
            )
        return sites

    def rows(self, bath: Bath) -> list[Array]:
        """For each group, a row for each level: `e v …`, or `e d v …` in a superconductor."""
        parts = [
            (bath.energies[own], bath.couplings[own][:, group])
            for group, own in zip(self.groups(bath), self.sites(bath), strict=True)
        ]
        return [_paired(*each) if bath.space == NAMBU else np.column_stack(each) for each in parts]

    def check(self, sketch: Bath, nbath: int | None) -> None:
        count = len(self.sites(sketch))
        if nbath is not None and nbath % count:
            raise self._unequal(f"--nbath {nbath} is no multiple of {count}")

    def count(self, record: Record) -> int:
        """NBATH. A short group gets idle levels, unless the fit was given a number of sites to keep to."""
        counts = [len(each) for each in self.rows(record.bath)]
        if record.is_fresh and "npoles" not in record.report["settings"] and len(set(counts)) > 1:
            raise self._unequal(f"this bath has {', '.join(map(str, counts))}")
        return max(counts)

    def _unequal(self, finding: str) -> InputError:
        return InputError(
            f"EDIpack needs the same number of levels for each {self.unit}, but {finding}."
            + remedies(
                "use --npoles",
                "use --nbath with --per-block",
                "store the bath, since `hybfit convert` adds idle levels",
            )
        )

    def restart(self, record: Record) -> bytes:
        bath, count = record.bath, self.count(record)
        label = {
            orbital: (f"l{place + 1}_", f"s{spin + 1}")
            for spin, each in enumerate(spin_sets(bath))
            for place, orbital in enumerate(each)
        }
        names, columns = [], []
        for group, rows in zip(self.groups(bath), self.rows(bath), strict=True):
            orbital, spin = label[group[0]]
            names += [
                f"{kind}_{orbital * (self.kind == 'normal')}{spin}"
                for kind in ("#Ek", "Dk")[: 1 + (bath.space == NAMBU)]
            ]
            names += [f"Vk_{''.join(label[each])}" for each in group if each in label]
            idle = np.zeros((count - len(rows), rows.shape[1]))
            idle[:, 0] = idle_energy(bath)
            columns.append(np.vstack([rows, idle]))
        return encoded([header_of(names), *rows_of(np.hstack(columns))])

    def advice(self, record: Record) -> str:
        spins = spin_sets(record.bath)
        mode = " ED_MODE=superc" * (record.bath.space == NAMBU)
        sizes = f"NBATH={self.count(record)} NORB={len(spins[0])} NSPIN={len(spins)}"
        return (
            f"In EDIpack's input set {sizes} "
            f"BATH_TYPE={self.kind}{mode}{offset_advice(record, self.kind == 'normal')}"
        )


def _paired(energies: Array, couplings: Array) -> Array:
    """The site at +E of each pair is (v cos θ, −v sin θ), with (e, d) = E (cos 2θ, sin 2θ)."""
    size, scale = couplings.shape[1] // 2, np.abs(energies).max(initial=0)
    rows = []
    # A level at zero is its own partner, and the particles' half of its couplings says all.
    for level in runs(np.sort(energies), 1e-9 * scale):
        sites = np.argsort(energies)[level]
        energy, own = energies[sites].mean(), couplings[sites]
        if abs(energy) <= 1e-9 * scale:
            rows += [[0, 0, *each] for each in np.linalg.qr(own[:, :size]).R]
        elif energy > 0:
            for site in own.reshape(-1, 2, size):
                left, singular, right = np.linalg.svd(site)
                cosine, sine = left[:, 0] * [1, -1]
                rows.append(
                    [
                        energy * (cosine**2 - sine**2),
                        2 * energy * cosine * sine,
                        *(singular[0] * right[0] * np.sign(right[0, np.abs(right[0]).argmax()])),
                    ]
                )
    found, z = np.reshape(rows, (-1, 2 + size)), 1j * np.geomspace(0.01, 1, 4) * (scale or 1.0)
    own = Bath(energies, couplings)(z)
    if norm(Bath(*superconducting_sites(found))(z) - own) > PAIRED * norm(own):
        raise InputError(
            "EDIpack's superconducting levels have singlet pairing, and couple particles and holes to the "
            f"same mixture of orbitals, which this bath does not.{remedies(_REPLICAS)}"
        )
    return found
