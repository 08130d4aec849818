"""EDIpack's `replica` and `general` baths, with their basis in hbasis.restart.

The index is orbital + Norb · spin.
"""

from dataclasses import dataclass

import numpy as np

from hybfit.advice import remedies
from hybfit.core.bath import Bath
from hybfit.core.orbitals import NAMBU
from hybfit.core.replicas import Replicas, basis_path
from hybfit.core.results import Record
from hybfit.errors import InputError
from hybfit.io.codes.edipack.writing import header_of, offset_advice, rows_of, spin_sets
from hybfit.io.text.output import encoded


@dataclass(frozen=True)
class ReplicaFiles:
    kind: str

    def replicas(self, bath: Bath) -> Replicas:
        """In EDIpack's order, and in a superconductor with its coupling τ₃ D."""
        own = bath.replicas
        if own is None:
            raise InputError(
                f"--format edipack-{self.kind} holds replicas, and free sites cannot be turned into them. "
                f"They come from `hybfit fit --ansatz {self.kind}`, and JSON and HDF5 keep them, but no table"
            )
        if self.kind == "replica" and not own.is_scalar:
            raise InputError(
                "these replicas have a coupling for each orbital." + remedies("use --format edipack-general")
            )
        if bath.space != NAMBU:
            return own.in_order([orbital for spin in spin_sets(bath) for orbital in spin])
        signs = np.repeat([1, -1], len(bath.orbitals) // 2)
        return Replicas(own.basis * np.outer(signs, signs), own.parameters, own.couplings)

    def restart(self, record: Record, path: str) -> bytes:
        """EDIpack skips the header, so it also carries the sizes. A stream has the basis after the rows."""
        replicas, bath = self.replicas(record.bath), record.bath
        width = 1 if self.kind == "replica" else len(bath.orbitals) // (2 if bath.space == NAMBU else 1)
        names = ["#V_i"] if self.kind == "replica" else ["#", *(f"V_i{index + 1}" for index in range(width))]
        names += [f"Lambda_i{index + 1}" for index in range(len(replicas.basis))]
        rows = rows_of(np.hstack([replicas.couplings[:, :width], replicas.parameters]))
        lines = [f"{header_of(names).lstrip()}   {self._sizes(bath)}", f"{len(replicas.basis):3d}", *rows]
        return encoded(lines + ([] if basis_path(path) else ["", *_matrices(replicas)]))

    def basis(self, record: Record) -> bytes:
        replicas = self.replicas(record.bath)
        return encoded([f"{len(replicas.basis):3d}", *_matrices(replicas)])

    def _sizes(self, bath: Bath) -> str:
        replicas, spins = self.replicas(bath), spin_sets(bath)
        size = len(spins[0])
        mode = (
            "superc"
            if bath.space == NAMBU
            else "nonsu2"
            if replicas.basis[:, :size, size:].any()
            else "normal"
        )
        return (
            f"NBATH={len(replicas.couplings)} NORB={size} NSPIN={len(spins)} BATH_TYPE={self.kind} "
            f"ED_MODE={mode}"
        )

    def advice(self, record: Record) -> str:
        basis, sizes = self.replicas(record.bath).basis, self._sizes(record.bath)
        build = ", in a complex build" * bool(basis.imag.any() and "nonsu2" not in sizes)
        return (
            f"In EDIpack's input set {sizes}{build}. The driver must still call ed_set_H{self.kind} with "
            f"{len(basis)} matrices, which those of hbasis.restart then replace{offset_advice(record, False)}"
        )


def _matrices(replicas: Replicas) -> list[str]:
    lines = []
    for matrix in replicas.basis.astype(complex).tolist():
        lines += [" ".join(f"({each.real:.16E},{each.imag:.16E})" for each in row) for row in matrix] + [""]
    return lines
