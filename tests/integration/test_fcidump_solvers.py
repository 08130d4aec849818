"""A FCIDUMP runs in PySCF and block2 as it is, and gives the energy of the Kanamori model."""

import numpy as np
import pytest
from kanamori import lowest_energies
from support import delta_of, matsubara, random_bath, save

pytestmark = pytest.mark.slow

U, J = 4.0, 0.6


def in_pyscf():
    fcidump = pytest.importorskip("pyscf.tools.fcidump", reason="PySCF is not installed")
    from pyscf import fci

    model = fcidump.read("FCIDUMP", verbose=False)
    sizes = (model["NORB"], model["NELEC"])
    return fci.direct_spin1.kernel(model["H1"], model["H2"], *sizes, ecore=model["ECORE"])[0], model["NELEC"]


def in_block2():
    core = pytest.importorskip("pyblock2.driver.core", reason="block2 is not installed")
    driver = core.DMRGDriver(scratch="scratch", symm_type=core.SymmetryTypes.SZ, n_threads=1, stack_mem=2**26)
    driver.read_fcidump("FCIDUMP", pg="c1", iprint=0)
    driver.initialize_system(driver.n_sites, driver.n_elec, driver.spin, orb_sym=driver.orb_sym)
    operator = driver.get_qc_mpo(driver.h1e, driver.g2e, ecore=driver.ecore, iprint=0)
    state = driver.get_random_mps("ground", bond_dim=64)
    energy = driver.dmrg(operator, state, n_sweeps=10, bond_dims=[64], noises=[1e-4, 1e-5, 0], thrds=[1e-14])
    driver.finalize()
    return energy, driver.n_elec


@pytest.mark.parametrize("solve", [in_pyscf, in_block2])
@pytest.mark.parametrize(
    ("orbitals", "sites", "route"), [(2, 3, "fit"), (2, 3, "weiss"), (3, 2, "convert"), (1, 3, "convert")]
)
def test_the_energy_is_that_of_a_dense_kanamori_hamiltonian(cli, solve, orbitals, sites, route):
    energies, couplings = random_bath(orbitals, sites, orbitals)
    level = 0.2 - np.diag(orbitals + 1.3 + 0.4 * np.arange(orbitals))
    np.savetxt("level.txt", level)
    omega = matsubara(20, 100)
    delta = delta_of(energies, couplings, omega)
    save("delta", omega, delta)
    save("weiss", omega, np.linalg.inv(1j * omega[:, None, None] * np.eye(orbitals) - level - delta))
    np.savetxt("bath", np.column_stack([energies, couplings]))
    command = {
        "fit": f"fit delta --layout full --nbath {sites}",
        "weiss": f"fit weiss --layout full --kind weiss --nbath {sites}",
        "convert": "convert bath",
    }[route]
    cli(command, f"--level level.txt --U {U} --J {J} -o FCIDUMP")
    energy, electrons = solve()
    exact = lowest_energies(np.block([[level, couplings.T], [couplings, np.diag(energies)]]), orbitals, U, J)
    assert energy == pytest.approx(exact[electrons], abs=1e-7)
    assert electrons == exact.argmin()
