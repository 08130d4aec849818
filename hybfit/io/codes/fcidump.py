"""The impurity model as a FCIDUMP, which PySCF, block2 and most other quantum chemistry codes read.

Its orbitals are real and spatial, and count from 1. The impurity's come first.
"""

import numpy as np

from hybfit.core.arrays import Array, norm
from hybfit.core.bath import Bath
from hybfit.core.interaction import Kanamori, free_electrons, mean_field_electrons
from hybfit.core.orbitals import NAMBU, ORBITAL
from hybfit.errors import InputError
from hybfit.io.codes.impurity_block import impurity_block_advice
from hybfit.io.codes.levels import has_one_spin, offset_origin, sites_by_group
from hybfit.io.text.output import encoded
from hybfit.io.writer import Job, Written
from hybfit.remedies import Remedy

# Spins whose Δ differ by less than this share are equal.
EQUAL_SPINS_RTOL = 1e-7
# A site closer to zero than this share of its coupling is half filled.
AT_ZERO_RTOL = 1e-3


def write(job: Job) -> Written:
    bath = spatial_bath(job.record.bath)
    orbitals, one_body = len(bath.orbitals), bath.hamiltonian()
    electrons, on_electrons = _electrons(bath, job.interaction, offset_origin(job.record) == "level")
    lines = [
        f" &FCI NORB={len(one_body)},NELEC={electrons},MS2={electrons % 2},",
        "  ORBSYM=" + "1," * len(one_body),
        "  ISYM=1,",
        " &END",
    ]
    advice = [f"The FCIDUMP has {orbitals} impurity and {bath.nbath} bath orbitals, each for both spins."]
    if job.interaction is not None:
        for value, (p, q, r, s) in job.interaction.integrals(orbitals):
            if value:
                lines.append(_line(value, p + 1, q + 1, r + 1, s + 1))
        advice.append(_on_interaction(job.interaction, orbitals))
    for row, column in np.argwhere(np.tril(one_body)):
        lines.append(_line(one_body[row, column], row + 1, column + 1, 0, 0))
    # The last line has the constant energy.
    lines.append(_line(0, 0, 0, 0, 0))
    return Written(encoded(lines), " ".join([*advice, on_electrons, impurity_block_advice(job.record)]))


def check(sketch: Bath, nbath: int | None) -> None:
    spatial_bath(sketch)


def _line(value: float, *indices: int) -> str:
    return f"{value:24.16E}" + "".join(f" {index:4d}" for index in indices)


def _on_interaction(interaction: Kanamori, orbitals: int) -> str:
    if orbitals == 1:
        return f"The interaction is U = {interaction.U:g}."
    return (
        f"The interaction is U = {interaction.U:g} within each impurity orbital, and "
        f"U′ = {interaction.between_orbitals:g} and J = {interaction.J:g} between any two."
    )


def _electrons(bath: Bath, interaction: Kanamori | None, has_level: bool) -> tuple[int, str]:
    """NELEC, and a sentence that says how far to trust it."""
    if interaction is not None and (interaction.U or interaction.J):
        count = mean_field_electrons(bath.hamiltonian(), len(bath.orbitals), interaction)
        return count, f"NELEC={count} is an estimate by Hartree-Fock: compare the energies of its neighbours."
    if has_level:
        count = free_electrons(bath.hamiltonian())
        return count, f"NELEC={count} is exact as long as there is no interaction."
    if interaction is not None:
        count = free_electrons(bath.hamiltonian())
        return count, f"NELEC={count} is an estimate, which takes the impurity's block for its levels."
    at_zero = np.abs(bath.energies) <= AT_ZERO_RTOL * np.linalg.norm(bath.couplings, axis=1)
    below_zero = (bath.energies < 0) & ~at_zero
    count = int(len(bath.orbitals) + 2 * np.count_nonzero(below_zero) + np.count_nonzero(at_zero))
    return count, f"NELEC={count} is an estimate, which half fills the impurity."


def spatial_bath(bath: Bath) -> Bath:
    """The bath of one spin, since each orbital of a FCIDUMP stands for both."""
    if bath.space == NAMBU:
        raise InputError(
            "a FCIDUMP has spatial orbitals, and cannot hold a superconducting bath",
            Remedy.other("use an EDIpack format"),
            code="unsupported-bath",
        )
    if np.iscomplexobj(bath.hamiltonian()):
        raise InputError(
            "a FCIDUMP holds real integrals only",
            Remedy.use(real=True),
            Remedy.use(format="h0"),
            code="unsupported-bath",
        )
    if bath.space == ORBITAL or has_one_spin(bath):
        return bath
    pairs = bath.orbital_basis.spin_pairs()
    if pairs is None:
        raise InputError(
            "a FCIDUMP has spatial orbitals, but these hold both spins and do not say which is which",
            Remedy.use(spins=...),
            Remedy.use(format="h0"),
            code="unsupported-bath",
        )
    halves = _split_by_spin(bath, *pairs)
    if halves is None or not _have_equal_delta(*halves):
        raise InputError(
            "a FCIDUMP is spin-restricted, but the two spins differ or mix",
            Remedy.use(format="h0"),
            Remedy.use("if that is noise", symmetry="spin"),
            Remedy.use("to keep one spin", block="up"),
            code="unsupported-bath",
        )
    return halves[0]


def _split_by_spin(bath: Bath, up: list[int], down: list[int]) -> tuple[Bath, Bath] | None:
    """The bath of each spin, or None if a site or the offset mixes them."""
    size = len(bath.orbitals)
    offset = np.zeros((size, size)) if bath.offset is None else bath.offset
    sites = sites_by_group(bath, (up, down))
    if sites is None or norm(offset[np.ix_(up, down)]) > EQUAL_SPINS_RTOL * norm(offset):
        return None

    def half(own_sites: Array, orbitals: list[int]) -> Bath:
        couplings = bath.couplings[own_sites][:, orbitals]
        return Bath(bath.energies[own_sites], couplings, offset[np.ix_(orbitals, orbitals)])

    return half(sites[0], up), half(sites[1], down)


def _have_equal_delta(up: Bath, down: Bath) -> bool:
    """The sites themselves may differ in their order and signs, so Δ is compared."""
    energies = np.abs(np.concatenate([up.energies, down.energies]))
    scale = np.median(energies) + np.abs(up.couplings).max(initial=0) if len(energies) else 0.0
    z = 1j * np.geomspace(0.01, 10, 8) * (scale or 1.0)
    return norm(up(z) - down(z)) <= EQUAL_SPINS_RTOL * norm(up(z))
