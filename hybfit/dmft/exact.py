"""The exact solver at T = 0: G and the occupations, averaged over all ground states."""

import math
import os
from contextlib import suppress

import numpy as np

from hybfit.arrays import Array, squared_norm
from hybfit.dmft.fock import Hamiltonian, Sector, creation, occupations
from hybfit.dmft.ground import Ground, GroundSearch
from hybfit.dmft.impurity import Impurity
from hybfit.dmft.lanczos import BASIS, Resolvent
from hybfit.errors import InputError
from hybfit.threads import single_thread


class ExactSolver:
    """Lanczos. `tolerance` bounds residuals and the last change of G. Levels within `degeneracy` are one."""

    def __init__(self, tolerance: float = 1e-7, degeneracy: float = 1e-6) -> None:
        self.tolerance = tolerance
        self._search = GroundSearch(tolerance, degeneracy)

    def check(self, cluster: int, nbath: int) -> None:
        """Refuse a model that would not fit into this machine's memory."""
        sites = cluster + nbath
        # The vectors of the largest sector that are alive at once, and a quarter more for temporaries.
        need, have = 10 * math.comb(sites, sites // 2) ** 2 * (BASIS + 10 + 6 * cluster), _memory()
        if need > have:
            exponent = math.log10(need) - 9
            shown = f"{need / 1e9:,.0f}" if exponent < 6 else f"10^{exponent:.0f}"
            raise InputError(
                f"{cluster} cluster and {nbath} bath sites would need about {shown} GB of memory, and this "
                f"machine has {have / 1e9:.0f} GB: choose a smaller --cluster or bath, or plug in a larger "
                "solver from Python"
            )

    def solve(self, impurity: Impurity) -> "ExactSolution":
        self.check(len(impurity.hopping), impurity.bath.nbath)
        with single_thread():
            hamiltonian = Hamiltonian(_one_body(impurity), impurity.U, len(impurity.hopping))
            return ExactSolution(hamiltonian, self._search.grounds(hamiltonian), self.tolerance)


class ExactSolution:
    def __init__(self, hamiltonian: Hamiltonian, grounds: list[Ground], tolerance: float) -> None:
        self.energy, self.tolerance = min(each.energy for each in grounds), tolerance
        self.density = self.double_occupancy = 0.0
        self._terms: list[tuple[float, float, int, Resolvent]] = []
        sites, cluster = hamiltonian.sites, hamiltonian.cluster
        sectors: dict[tuple[int, int], Sector] = {}
        for weight, ground in _multiplets(sites, grounds):
            up, down = ground.sector.up, ground.sector.down
            state = ground.state.reshape(ground.sector.shape)
            self.double_occupancy += (
                weight * float((state**2 * hamiltonian.double_occupancy(up, down)).sum()) / cluster
            )
            # Both spins of a state with ψ = ±ψᵀ are alike.
            spins = [(up, down, state)] + [(down, up, state.T)] * (up != down)
            for own, other, matrix in spins:
                share = weight / len(spins)
                self.density += (
                    2 * share * float((matrix**2).sum(1) @ occupations(sites, own)[:, :cluster].mean(1))
                )
                for sign in (sign for sign in (1, -1) if 0 <= own + sign <= sites):
                    operators = [creation(sites, min(own, own + sign), site) for site in range(cluster)]
                    vectors = np.array(
                        [((each if sign > 0 else each.T) @ matrix).ravel() for each in operators]
                    )
                    if (own + sign, other) not in sectors:
                        sectors[own + sign, other] = Sector(hamiltonian, own + sign, other)
                    self._terms.append(
                        (share, ground.energy, sign, Resolvent(sectors[own + sign, other], vectors))
                    )

    def green(self, z: Array) -> Array:
        """G = ⟨c (z + E₀ − H)⁻¹ c†⟩ + ⟨c† (z − E₀ + H)⁻¹ c⟩."""
        # Near the real axis every extra digit costs many steps, and no picture shows it.
        tolerance = self.tolerance if not z.real.any() else self.tolerance**0.5
        with single_thread():
            parts = [
                share * sign * part(energy + sign * z, tolerance) for share, energy, sign, part in self._terms
            ]
        return np.asarray(np.sum(parts, axis=0))


def _one_body(impurity: Impurity) -> Array:
    bath = impurity.bath
    if bath.couplings.dtype.kind == "c" or np.iscomplexobj(impurity.hopping) or bath.offset is not None:
        raise InputError("the exact solver takes real hoppings and couplings, and no offset")
    couplings = bath.couplings.copy()
    for pole in bath.poles:
        # Sites of one energy mix freely. Made triangular, their couplings leave T a third sparser.
        level = np.flatnonzero(bath.energies == pole)
        triangle = np.linalg.qr(couplings[level]).R
        couplings[level] = 0
        couplings[level[: len(triangle)]] = triangle * np.where(triangle.diagonal() < 0, -1, 1)[:, None]
    return np.block([[impurity.hopping, couplings.T], [couplings, np.diag(bath.energies)]])


def _multiplets(sites: int, grounds: list[Ground]) -> list[tuple[float, Ground]]:
    """Ground states of definite spin, each with its share 2S + 1 of the whole."""
    if len(grounds) == 1:
        return [(1.0, grounds[0])]
    found = []
    for sector in dict.fromkeys(each.sector for each in grounds):
        members = [each for each in grounds if each.sector is sector]
        states = np.array([each.state for each in members])
        raised = np.array([_raise_spin(sites, sector, state) for state in states])
        values, turn = np.linalg.eigh(raised @ raised.T)
        # S² = S⁻S⁺ + S_z (S_z + 1), and 2S + 1 = √(4S² + 1).
        counts = np.round(np.sqrt(4 * values + (sector.up - sector.down + 1) ** 2))
        for count, mixture in zip(counts.tolist(), turn.T, strict=True):
            state = mixture @ states
            energy = float(mixture**2 @ [each.energy for each in members])
            found.append((count, Ground(energy, sector, state / squared_norm(state) ** 0.5)))
    total = sum(count for count, _ in found)
    return [(count / total, ground) for count, ground in found]


def _raise_spin(sites: int, sector: Sector, state: Array) -> Array:
    if sector.up == sites or sector.down == 0:
        return np.zeros(1)
    matrix = state.reshape(sector.shape)
    terms = (
        creation(sites, sector.up, i) @ matrix @ creation(sites, sector.down - 1, i) for i in range(sites)
    )
    return np.ravel(sum(terms))


def _memory() -> int:
    """The machine's memory in bytes, or a container's share of it. 16 GB where the system does not say."""
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError), open(path) as file:
            limits.append(int(file.read()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((each for each in limits if each > 0), default=16 * 10**9)
