"""Any two options for the structure keep both of their promises, or are refused."""

from itertools import combinations

import numpy as np
import pytest
from support import (
    diagonal,
    matsubara,
    semicircle,
    with_noise,
)

import hybfit

pytestmark = pytest.mark.slow
OMEGA = matsubara(20, 100)
# Two orbitals with both spins, and with every symmetry to within 1e-3, so that each promise takes work.
_ORBITALS = diagonal(np.column_stack([semicircle(OMEGA), semicircle(OMEGA, 0, 2)]))
_ORBITALS[:, 0, 1] = _ORBITALS[:, 1, 0] = (semicircle(OMEGA, 0.5) - semicircle(OMEGA, -0.5)) / 20
EVERYTHING = with_noise(np.kron(np.eye(2), _ORBITALS), 1e-3) * np.kron(np.eye(2), np.ones((2, 2)))


def is_near(first, second):
    return np.abs(first - second).max() < 1e-9


def has_replicas(bath, fitted, scalar):
    own = bath.replicas
    resolvents = np.linalg.inv(1j * OMEGA[:, None, None, None] * np.eye(4) - own.hamiltonians)
    rebuilt = np.einsum("ka,nkab,kb->nab", own.couplings, resolvents, own.couplings)
    return is_near(rebuilt, fitted) and (not scalar or is_near(own.couplings, own.couplings[:, :1]))


def shares_poles(bath, fitted):
    return len(bath.poles) <= 2 or is_near(fitted[:, :2, :2], fitted[:, 2:, 2:])


SIGNS = np.outer([1, -1, 1, -1], [1, -1, 1, -1])
PROMISES = {
    "offset": ({"offset": True}, lambda bath, _: bath.offset is not None),
    "real": ({"real": True}, lambda bath, _: not np.iscomplexobj(bath.couplings)),
    "diagonal": ({"diagonal": True}, lambda _, fitted: is_near(fitted, fitted * np.eye(4))),
    "per-block": ({"per_block": True}, lambda bath, _: bath.couplings.any(axis=0).all()),
    "shared": ({"shared_poles": True}, shares_poles),
    "replica": ({"ansatz": "replica"}, lambda bath, fitted: has_replicas(bath, fitted, True)),
    "general": ({"ansatz": "general"}, lambda bath, fitted: has_replicas(bath, fitted, False)),
    "spin": ({"symmetry": ["spin"]}, lambda _, fitted: is_near(fitted[:, :2, :2], fitted[:, 2:, 2:])),
    "ph": ({"symmetry": ["ph"]}, lambda _, fitted: is_near(fitted, -SIGNS * fitted.conj())),
    "kramers": ({"symmetry": ["kramers"]}, lambda bath, _: is_near(*np.sort(bath.energies).reshape(-1, 2).T)),
    "nambu": (
        {"symmetry": ["nambu"]},
        lambda _, fitted: is_near(fitted[:, 2:, 2:], -fitted[:, :2, :2].conj()),
    ),
    "auto": (
        {"symmetry": ["auto"]},
        lambda _, fitted: is_near(fitted.diagonal(0, 1, 2)[:, :2], fitted.diagonal(0, 1, 2)[:, 2:]),
    ),
}


@pytest.mark.parametrize("size", [{"npoles": 2}, {"nbath": 8}], ids=str)
@pytest.mark.parametrize(
    "pair", [pair for pair in combinations(PROMISES, 2) if pair != ("replica", "general")], ids="+".join
)
def test_two_options_keep_both_promises_or_are_refused(pair, size):
    (first, _), (second, _) = promises = [PROMISES[name] for name in pair]
    options = first | second | {"symmetry": first.get("symmetry", []) + second.get("symmetry", [])}
    # Holes have the opposite hopping.
    data = EVERYTHING * np.where(np.arange(4)[:, None] > 1, SIGNS, 1) if "nambu" in pair else EVERYTHING
    try:
        result = hybfit.fit(OMEGA, data, spins="up-down", **options, **size)
    except hybfit.InputError as error:
        assert {"shared", "replica", "general"} & set(pair) or pair == ("spin", "nambu"), error
        return
    bath = result.bath
    fitted = bath(1j * OMEGA) - (0 if bath.offset is None else bath.offset)
    assert [bool(holds(bath, fitted)) for _, holds in promises] == [True, True]
    assert result.relative_error < 0.6
    assert "per-block" in pair or bath.nbath <= 8
