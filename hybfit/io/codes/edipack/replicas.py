"""Writing EDIpack's `replica` and `general` baths, with their basis in hbasis.restart."""

from dataclasses import dataclass

import numpy as np

from hybfit.caller import spell
from hybfit.core.bath import Bath
from hybfit.core.orbitals import NAMBU
from hybfit.core.replicas import Replicas, nambu_signs
from hybfit.core.results import Record
from hybfit.errors import InputError
from hybfit.io.codes.edipack.advice import input_advice, visible_offset
from hybfit.io.codes.edipack.basis import (
    basis_path,
    between_halves,
    has_nambu_form,
    has_singlet_pairing,
    matrix_lines,
)
from hybfit.io.codes.edipack.layout import Layout
from hybfit.io.codes.edipack.orbitals import check_spins_known, edipack_order, spin_sets
from hybfit.io.codes.edipack.writing import header_line, row_lines
from hybfit.io.text.output import encoded
from hybfit.remedies import Remedy

# The couplings of a replica must be those of its row to this share.
COUPLING_RTOL = 1e-12


@dataclass(frozen=True)
class ReplicaFiles:
    """The format of replicas with one coupling each (`replica`), or with one for each orbital (`general`)."""

    kind: str

    def replicas(self, bath: Bath) -> Replicas:
        """The replicas in EDIpack's order, and with its opposite sign for the couplings of holes."""
        own = bath.replicas
        if own is None or not own.are_copies:
            raise InputError(
                f"{spell('format', f'edipack-{self.kind}')} holds replicas, and other sites cannot be turned "
                f"into them. They come from a fit with {spell('ansatz', self.kind)}, and JSON and HDF5 keep "
                "them, but no table",
                code="unsupported-bath",
            )
        if self.kind == "replica" and not own.is_scalar:
            raise _needs_general()
        own = own.in_order(edipack_order(bath).tolist())
        if bath.space == NAMBU and np.vdot(*np.hsplit(own.couplings, 2)) > 0:
            return own.with_signs(nambu_signs(len(bath.orbitals)))
        return own

    def restart(self, record: Record, path: str) -> bytes:
        """EDIpack skips the header, so it also has the settings. A stream has the basis after the rows."""
        check_spins_known(record)
        replicas, layout = self.replicas(record.bath), self._layout(record.bath)
        if layout.mode == "superc":
            _check_singlet(replicas)
        array, [part] = layout.new_array(), layout.parts
        part.write(array, replicas.parameters, replicas.couplings)
        lost = np.abs(part.read(array).couplings - replicas.couplings).max()
        if lost > COUPLING_RTOL * np.abs(replicas.couplings).max():
            raise _needs_general()
        names = list(layout.columns)
        names = [f"#{names[0]}", *names[1:]] if self.kind == "replica" else ["#", *names]
        lines = [f"{header_line(names).lstrip()}   {layout.settings}", f"{len(replicas.basis):3d}"]
        lines += row_lines(layout, array)
        if basis_path(path) is None:
            lines += ["", *matrix_lines(replicas.basis)]
        return encoded(lines)

    def basis(self, record: Record) -> bytes:
        basis = self.replicas(record.bath).basis
        return encoded([f"{len(basis):3d}", *matrix_lines(basis)])

    def advice(self, record: Record) -> str:
        return input_advice(record, self._layout(record.bath))

    def _layout(self, bath: Bath) -> Layout:
        replicas, spins = self.replicas(bath), spin_sets(bath)
        if bath.space == NAMBU:
            mode = "superc"
        elif len(spins) == 2 and between_halves(np.array([*replicas.basis, visible_offset(bath)])).any():
            mode = "nonsu2"
        else:
            mode = "normal"
        return Layout(self.kind, mode, len(spins), len(spins[0]), len(replicas.couplings), replicas.basis)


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
