"""A whole DMFT loop in DCore, with hybfit as its bath fit: the half-filled Bethe lattice at U = 2.

Run `python examples/dcore_bethe.py [MOST_ITERATIONS]` where DCore is installed. It writes into the current
folder. The solver is scipy/sparse, which needs no other program. Energies are in half bandwidths.
"""

import sys
from pathlib import Path

import h5py
from dcore.dcore import dcore
from dcore.dcore_pre import dcore_pre

import hybfit.interop.dcore

INPUT = """
[model]
seedname = bethe
lattice = bethe
norb = 1
nelec = 1.0
t = 0.5
kanamori = [(2.0, 0.0, 0.0)]
nk = 24

[mpi]
command =

[system]
beta = 10.0
n_iw = 400
mu = 1.0
fix_mu = True

[impurity_solver]
name = scipy/sparse
n_bath{{int}} = {sites}

[control]
max_step = {most}
sigma_mix = 1.0
converge_tol = 1e-3
time_reversal = True
initial_static_self_energy = {{0: 'hartree.txt'}}
"""


def loop(sites: int = 3, most: int = 20) -> tuple[int, complex]:
    """The number of iterations that DCore took, and its last Σ at the lowest Matsubara frequency."""
    Path("bethe.ini").write_text(INPUT.format(sites=sites, most=most))
    # The loop starts from Σ = U/2 for each spin, which is half filling.
    Path("hartree.txt").write_text("0 0 0 1.0 0.0\n1 0 0 1.0 0.0\n")
    dcore_pre("bethe.ini")
    dcore("bethe.ini")
    with h5py.File("bethe.out.h5") as file:
        iterations = int(file["dmft_out/iterations"][()])
        pairs = file[f"dmft_out/Sigma_iw/ite{iterations}/sh0/up/data"][()]
    return iterations, complex(*pairs[len(pairs) // 2, 0, 0])


if __name__ == "__main__":
    hybfit.interop.dcore.install(cost="self-energy")  # the one added line
    iterations, sigma = loop(most=int(sys.argv[1]) if len(sys.argv) > 1 else 20)
    print(f"{iterations} iterations, Sigma at the lowest frequency: {sigma:.4f}")
