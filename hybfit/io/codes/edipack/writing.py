"""Writing EDIpack's restart files, one format for each BATH_TYPE, with advice on what to set in its input."""

import os

import numpy as np

from hybfit.caller import spell
from hybfit.core.arrays import Array, norm, runs
from hybfit.core.bath import Bath
from hybfit.core.orbitals import NAMBU, ORBITAL, SPIN_ORBITAL
from hybfit.core.replicas import PAIR_BASIS, Replicas, nambu_signs, nearest_pairs
from hybfit.core.results import Record
from hybfit.errors import InputError, Remedy
from hybfit.io.codes.edipack.layout import (
    BathType,
    EdipackLayout,
    basis_path,
    between_halves,
    has_nambu_form,
    has_singlet_pairing,
)
from hybfit.io.files import Job, Written, encoded
from hybfit.io.level import offset_origin
from hybfit.symmetry.finding import HOLDS
from hybfit.symmetry.intertwiners import kramers
from hybfit.symmetry.operations import transposition

# A superconducting bath must have the Δ of its rows to this share.
PAIRED_RTOL = 1e-7
# Energies that differ by less than this share of the largest are one level.
SAME_ENERGY_RTOL = 1e-9
# The width of a column of the restart file.
COLUMN_WIDTH = 23
# The couplings of a replica must be those of its row to this share.
COUPLING_RTOL = 1e-12
# Elements of the offset under this share of its largest, or of the largest coupling, count as zero.
ZERO_OFFSET_RTOL = 1e-8
# EDIpack stops on more orbitals than this, unless the interaction is given term by term.
MOST_KANAMORI_ORBITALS = 5

_KEEP_HFMODE = "keep HFMODE as in the run that made it, since EDIpack's G₀ leaves the Hartree shift out"
_BARE_LEVEL = "a bare level needs HFMODE=F"
_OWNER_OF_LEVELS = {"normal": "orbital", "hybrid": "spin"}


# Single levels, which couple to one orbital each (`normal`) or to all (`hybrid`)


def write_levels(bath_type: BathType, job: Job) -> Written:
    """A part that has fewer levels than the others is filled with uncoupled ones."""
    record, bath = job.record, job.record.bath
    levels = _levels(bath_type, bath)
    counts = [len(parameters) for parameters, _ in levels]
    # A fit that was given a number of sites must not get more through idle levels.
    if record.is_fresh and "npoles" not in record.report["settings"] and len(set(counts)) > 1:
        raise _unequal(bath_type, f"this bath has {', '.join(map(str, counts))}")
    layout = _layout_of_levels(bath_type, bath, nbath=max([1, *counts]))
    array = layout.new_array()
    for part, (parameters, couplings) in zip(layout.parts, levels, strict=True):
        idle = np.zeros((layout.nbath - len(parameters), parameters.shape[1]))
        idle[:, 0] = bath.idle_energy
        part.write(array, np.vstack([parameters, idle]), np.pad(couplings, ((0, len(idle)), (0, 0))))
    names = [f"#{name}" if name.startswith("Ek") else name for name in layout.columns]
    return Written(encoded([_header_line(names), *_row_lines(layout, array)]), _input_advice(record, layout))


def check_levels(bath_type: BathType, sketch: Bath, nbath: int | None) -> None:
    """Refuse, before the fit, a structure or a size that the format cannot hold."""
    groups = len(_sites(bath_type, sketch))
    if nbath is not None and nbath % groups:
        raise _unequal(bath_type, f"{spell('nbath', nbath)} is no multiple of {groups}")


def _layout_of_levels(bath_type: BathType, bath: Bath, nbath: int = 1) -> EdipackLayout:
    spins = _spin_sets(bath)
    mode = "superc" if bath.space == NAMBU else "normal"
    return EdipackLayout(bath_type, mode, len(spins), len(spins[0]), nbath)


def _groups(bath_type: BathType, bath: Bath) -> list[list[int]]:
    """For each part of the layout, the orbitals of the bath."""
    order = _edipack_order(bath)
    return [order[part.orbitals].tolist() for part in _layout_of_levels(bath_type, bath).parts]


def _sites(bath_type: BathType, bath: Bath) -> list[Array]:
    """For each part of the layout, the sites of the bath."""
    name = spell("format", f"edipack-{bath_type}")
    replicas = Remedy.use(ansatz="general", format="edipack-general")
    if bath.couplings.dtype.kind == "c":
        other = replicas if bath.space == NAMBU else Remedy.use(format="h0")
        raise InputError(
            f"{name} holds real couplings only", Remedy.use(real=True), other, code="unsupported-bath"
        )
    sites = bath.sites_by_group(_groups(bath_type, bath))
    if sites is not None:
        return sites
    keeps_spins_apart = bath.space == NAMBU or bath.sites_by_group(_spin_sets(bath)) is not None
    remedies = [
        Remedy.use(format="edipack-hybrid") if keeps_spins_apart else replicas,
        Remedy.use("if the rest is noise", diagonal=True),
    ]
    if len(bath.orbitals) % 2 == 0 and bath.space == ORBITAL:
        remedies.append(Remedy.use("if this is a superconductor", symmetry="nambu"))
    raise InputError(
        f"{name} cannot couple a site to several {_OWNER_OF_LEVELS[bath_type]}s, as this Δ needs",
        *remedies,
        Remedy.use("to pick a part", block=...),
        code="unsupported-bath",
    )


def _levels(bath_type: BathType, bath: Bath) -> list[tuple[Array, Array]]:
    """For each part of the layout, the parameters and the couplings, with a row for each level."""
    groups, sites = _groups(bath_type, bath), _sites(bath_type, bath)
    fitted = bath.replicas
    if len(groups) == 1 and bath.space == NAMBU and fitted is not None and _are_pairs(fitted):
        return [(fitted.parameters, fitted.couplings)]
    levels = []
    for orbitals, own in zip(groups, sites, strict=True):
        energies, couplings = bath.energies[own], bath.couplings[own][:, orbitals]
        levels.append(_paired(energies, couplings) if bath.space == NAMBU else (energies[:, None], couplings))
    return levels


def _unequal(bath_type: BathType, finding: str) -> InputError:
    return InputError(
        f"EDIpack needs the same number of levels for each {_OWNER_OF_LEVELS[bath_type]}, but {finding}",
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
    z = _sample_points(bath)
    return norm(Bath(*pairs.sites())(z) - bath(z)) <= PAIRED_RTOL * norm(bath(z))


# Replicas, with one coupling each (`replica`) or with one for each orbital (`general`)


def write_replicas(bath_type: BathType, job: Job) -> Written:
    """EDIpack skips the header, so it also has the settings. A stream has the basis after the rows."""
    _check_spins_known(job.record)
    replicas = _replicas(bath_type, job.record.bath)
    layout = _layout_of_replicas(bath_type, job.record.bath, replicas)
    if layout.mode == "superc":
        _check_singlet(replicas)
    array, [part] = layout.new_array(), layout.parts
    part.write(array, replicas.parameters, replicas.couplings)
    lost = np.abs(part.read(array).couplings - replicas.couplings).max()
    if lost > COUPLING_RTOL * np.abs(replicas.couplings).max():
        raise _needs_general()
    names = list(layout.columns)
    names = [f"#{names[0]}", *names[1:]] if bath_type == "replica" else ["#", *names]
    lines = [f"{_header_line(names).lstrip()}   {layout.settings}", f"{len(replicas.basis):3d}"]
    lines += _row_lines(layout, array)
    if basis_path(job.path) is None:
        lines += ["", *_matrix_lines(replicas.basis)]
    basis_file = encoded([f"{len(replicas.basis):3d}", *_matrix_lines(replicas.basis)])
    return Written(encoded(lines), _input_advice(job.record, layout), basis_file)


def check_replicas(bath_type: BathType, sketch: Bath, nbath: int | None) -> None:
    _replicas(bath_type, sketch)


def _replicas(bath_type: BathType, bath: Bath) -> Replicas:
    """The replicas in EDIpack's order, and with its opposite sign for the couplings of holes."""
    own = bath.replicas
    if own is None or not own.are_copies:
        raise InputError(
            f"{spell('format', f'edipack-{bath_type}')} holds replicas, and other sites cannot be turned "
            f"into them. They come from a fit with {spell('ansatz', bath_type)}, and JSON and HDF5 keep "
            "them, but no table",
            code="unsupported-bath",
        )
    if bath_type == "replica" and not own.is_scalar:
        raise _needs_general()
    own = own.in_order(_edipack_order(bath).tolist())
    if bath.space == NAMBU and np.vdot(*np.hsplit(own.couplings, 2)) > 0:
        return own.with_signs(nambu_signs(len(bath.orbitals)))
    return own


def _layout_of_replicas(bath_type: BathType, bath: Bath, replicas: Replicas) -> EdipackLayout:
    spins = _spin_sets(bath)
    if bath.space == NAMBU:
        mode = "superc"
    elif len(spins) == 2 and between_halves(np.array([*replicas.basis, _visible_offset(bath)])).any():
        mode = "nonsu2"
    else:
        mode = "normal"
    return EdipackLayout(bath_type, mode, len(spins), len(spins[0]), len(replicas.couplings), replicas.basis)


def _needs_general() -> InputError:
    return InputError(
        "these replicas have a coupling for each orbital",
        Remedy.use(format="edipack-general"),
        code="unsupported-bath",
    )


def _check_singlet(replicas: Replicas) -> None:
    if not has_singlet_pairing(replicas.hamiltonians):
        raise InputError(
            "this bath has triplet pairing, and EDIpack's ED_MODE=superc has singlet pairing only",
            Remedy.use(format="h0"),
            code="unsupported-bath",
        )
    if not has_nambu_form(replicas.basis):
        raise InputError(
            "EDIpack's ED_MODE=superc stops on a matrix of the basis whose block of holes is not −conj of "
            "its block of particles, as one of these is",
            code="unsupported-bath",
        )


# What both share


def _header_line(names: list[str]) -> str:
    return " ".join(name.rjust(COLUMN_WIDTH) for name in names)


def _row_lines(layout: EdipackLayout, array: Array) -> list[str]:
    """The flat array as the rows of a restart file."""
    rows = array[np.column_stack(list(layout.columns.values()))]
    return [" ".join(f"{value:{COLUMN_WIDTH}.15E}" for value in row) for row in rows.tolist()]


def _matrix_lines(basis: Array) -> list[str]:
    """The matrices as Fortran reads them, each followed by a blank line."""
    lines = []
    for matrix in (basis.astype(complex) + 0.0).tolist():
        for row in matrix:
            lines.append(" ".join(f"({element.real:.16E},{element.imag:.16E})" for element in row))
        lines.append("")
    return lines


def _spin_sets(bath: Bath) -> list[list[int]]:
    """The orbitals of each of EDIpack's NSPIN spins. A superconductor has one, and lists its particles."""
    if bath.space == NAMBU:
        return [list(range(len(bath.orbitals) // 2))]
    if pairs := bath.orbital_basis.spin_pairs():
        return list(pairs)
    if bath.space == SPIN_ORBITAL and not bath.has_one_spin:
        raise InputError(
            "EDIpack needs each orbital once for each spin, and these hold both spins but are not so paired",
            Remedy.use(spins=...),
            Remedy.use("to keep one spin", block=...),
            Remedy.use(format="h0"),
            code="unsupported-bath",
        )
    return [list(range(len(bath.orbitals)))]


def _edipack_order(bath: Bath) -> Array:
    """For each of EDIpack's indices, the orbital of the bath."""
    return np.arange(len(bath.orbitals)) if bath.space == NAMBU else np.concatenate(_spin_sets(bath))


def _sample_points(bath: Bath) -> Array:
    """A few points at which two functions with the energies of this bath can be told apart."""
    return 1j * np.geomspace(0.01, 1, 4) * (np.abs(bath.energies).max(initial=0) or 1.0)


def _check_spins_known(record: Record) -> None:
    """Refuse Kramers pairs without spins. They hold both spins already, and EDIpack would add another."""
    bath = record.bath
    if bath.space != ORBITAL or bath.couplings.dtype.kind != "c":
        return
    delta = Bath(bath.energies, bath.couplings)(_sample_points(bath))
    # Two equal real orbitals look like a Kramers pair too.
    if transposition(len(bath.orbitals)).gap(delta) < HOLDS:
        return
    if "Kramers" in (record.report["symmetries"] or ()) or kramers(delta, HOLDS) is not None:
        raise InputError(
            "the levels of this bath are Kramers pairs, so its orbitals hold both spins, and EDIpack must "
            "know which has which: it would count spin twice",
            Remedy.use("to say so, such as interleaved or up-down", spins=...),
            code="missing-option",
        )


# The advice on EDIpack's input


def _input_advice(record: Record, layout: EdipackLayout) -> str:
    """Sentences, the last of them without its full stop."""
    sentences = [f"In EDIpack's input set {layout.settings}"]
    if layout.norb > MOST_KANAMORI_ORBITALS:
        sentences.append(
            f"With more than {MOST_KANAMORI_ORBITALS} orbitals it needs ED_USE_KANAMORI=F, and the "
            "interaction term by term"
        )
    offset = _visible_offset(record.bath)
    is_complex = offset.imag.any() or (layout.basis is not None and layout.basis.imag.any())
    if layout.mode == "normal" and is_complex:
        sentences.append(
            "This mode needs a complex build, made with CMPLX_NORMAL, since any other drops the imaginary "
            "parts in silence"
        )
    if layout.basis is not None:
        sentences.append(
            f"The driver must still call ed_set_H{layout.bath_type} with {len(layout.basis)} matrices, "
            "which those of hbasis.restart then replace"
        )
    if record.bath.offset is not None:
        sentences += _on_origin_of_offset(record) + _on_elements_of_offset(offset, layout)
    return ". ".join(sentences)


def _visible_offset(bath: Bath) -> Array:
    """The offset in EDIpack's order, with zeros in place of rounding."""
    order = _edipack_order(bath)
    if bath.offset is None:
        return np.zeros((len(order), len(order)))
    least = ZERO_OFFSET_RTOL * max(np.abs(bath.offset).max(), np.abs(bath.couplings).max(initial=0))
    parts = np.ascontiguousarray(bath.offset[np.ix_(order, order)], complex).view(float)
    return np.where(np.abs(parts) > least, parts, 0.0).view(complex)


def _on_origin_of_offset(record: Record) -> list[str]:
    origin, lacking = offset_origin(record), "The file has no place for the offset"
    if origin == "constant":
        return [f"{lacking}, a constant in Δ: add it to Hloc"]
    hfmode = f"For G₀ from EDIpack, {_KEEP_HFMODE}"
    if not _comes_from_edipack(record):
        hfmode += f"; {_BARE_LEVEL}"
    if origin == "level":
        return [
            f"{lacking}. It is the impurity level, so Hloc − XMU must equal it. Do not add it to Hloc",
            hfmode,
        ]
    return [
        f"{lacking}. If Δ came from G₀, that is the impurity level, so Hloc − XMU must equal it; else add it "
        "to Hloc",
        hfmode,
    ]


def _comes_from_edipack(record: Record) -> bool:
    """Its files have Im before Re, apart from those that its own fit writes."""
    settings = record.report["settings"]
    name = os.path.basename(str(settings.get("source", "")))
    return settings.get("level") is None and (
        bool(settings.get("imag_first")) or name.startswith("fit_weiss")
    )


def _on_elements_of_offset(offset: Array, layout: EdipackLayout) -> list[str]:
    sentences = []
    if layout.mode == "superc":
        sentences.append("That is its block of particles; the one beside it is the anomalous Hloc")
        # EDIpack's normal bath needs both blocks diagonal.
        blocks = np.array([offset[: layout.norb, : layout.norb], between_halves(offset)])
    else:
        blocks = offset[None]
    largest = np.abs(blocks * (1 - np.eye(blocks.shape[-1]))).max()
    if not largest:
        return sentences
    sentences.append(f"It has off-diagonal elements up to {largest:.2g}, which a JSON output holds in full")
    if layout.mode == "normal" and layout.nspin == 2 and between_halves(offset).any():
        sentences.append("They mix the spins, which needs ED_MODE=nonsu2 and a replica or general bath")
    elif layout.bath_type == "normal":
        sentences.append(f"BATH_TYPE=normal stops on such an Hloc: use {spell('format', 'edipack-hybrid')}")
    return sentences
