"""The many-body Hamiltonian of an impurity model as a dense matrix, made without the package."""

from itertools import combinations, permutations

import numpy as np
from scipy import sparse


def annihilators(modes):
    """A state is a whole number, whose bits are the occupations of the modes."""
    states, operators = np.arange(2**modes), []
    occupations = states[:, None] >> np.arange(modes) & 1
    for mode in range(modes):
        filled = states[occupations[:, mode] == 1]
        signs = (-1.0) ** occupations[filled, :mode].sum(axis=1)
        operators.append(sparse.csr_array((signs, (filled - 2**mode, filled)), shape=(2**modes, 2**modes)))
    return operators


def lowest_energies(one_body, orbitals, U, J):
    """The ground state's energy for each number of electrons, with the interaction in Kanamori's own form."""
    size = len(one_body)
    operators = annihilators(2 * size)
    up, down = operators[:size], operators[size:]
    n_up, n_down = ([c.T @ c for c in spin] for spin in (up, down))
    total = sum(one_body[i, j] * (c[i].T @ c[j]) for c in (up, down) for i, j in np.ndindex(size, size))
    for a in range(orbitals):
        total += U * n_up[a] @ n_down[a]
    for a, b in combinations(range(orbitals), 2):
        total += (U - 3 * J) * (n_up[a] @ n_up[b] + n_down[a] @ n_down[b])
    for a, b in permutations(range(orbitals), 2):
        total += (U - 2 * J) * n_up[a] @ n_down[b]
        total -= J * up[a].T @ down[a] @ down[b].T @ up[b]
        total += J * up[a].T @ down[a].T @ down[b] @ up[b]
    ups, downs = sum(n_up).diagonal(), sum(n_down).diagonal()
    energies = []
    for electrons in range(2 * size + 1):
        # Every multiplet has a state with the least S_z.
        states = np.flatnonzero((ups == (electrons + 1) // 2) & (downs == electrons // 2))
        energies.append(np.linalg.eigvalsh(total[states][:, states].toarray())[0])
    return np.array(energies)
