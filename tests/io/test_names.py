"""Only whole words name a quantity."""

import pytest

from hybfit.io.names import role, weiss_kind, words

ROLES = {
    "delta": "Delta Delta_tau deltaw hyb.json solver.hyb.in run/Hyb fiw ftau-full my_hybridisation "
    "Δ_0 Delta/up selfconsistent_delta real-hyb-Ce.dat",
    "weiss": "G0 G0_iw g0iw G_0 impG0_l11 invG0 WeissG0_l1 solver.wss.dat run_G0 calG0 Gand_iw",
    "green": "G G-0 G_iw Gloc gtau Gimp_freq_0 solver.grn.dat Sigma_iw siw sig.inp self-energy G_from_delta",
    None: "M_iw mesh hopping selfconsistent signal glassy gauge hybfit hybrid G0W0 ct-hyb sigma_bond grid",
}


@pytest.mark.parametrize("expected", ROLES)
def test_roles(expected):
    names = ROLES[expected].split()
    assert {name: role(name) for name in names} == dict.fromkeys(names, expected)


def test_words():
    assert " ".join(words("impG0_l11 ReΔ(iω), errRe-DMFT")) == "imp g0 l11 re Δ i ω err re dmft"


def test_the_inverse_weiss_field():
    kinds = [weiss_kind(name) for name in ("invG0", "G0_inv", "g0inv_iw", "G0_invariant", "inv/G0")]
    assert kinds == ["inverse-weiss", "inverse-weiss", "inverse-weiss", "weiss", "weiss"]
