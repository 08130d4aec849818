"""Whatever a file holds, reading gives a result or an InputError, and touches nothing else."""

import gzip
import json
import os
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SAMPLE, columns, delta_of, matsubara, random_bath

import hybfit
from hybfit.core.limits import LIMITS

OMEGA = matsubara(10, 8)
DELTA = delta_of(*random_bath(0, 3, 2), OMEGA)
ENTRY = {"real": DELTA[:, 0, 0].real.tolist(), "imag": DELTA[:, 0, 0].imag.tolist(), "beta": 10}
BATH = {"format": "hybfit-bath", "version": 1, "energies": [1, 2], "orbitals": ["a"]}
BATH |= {"couplings": {"real": [[1], [2]], "imag": [[0], [0]]}, "offset": {"real": [[1]], "imag": [[0]]}}
PARAMETERS = {"hybridisation": {"matrix": [["1", ""], ["", "1"]], "functions": {"1": ENTRY}}}
PARAMETERS |= {"hloc": {"quantum numbers": {"Sz": [0.5, -0.5]}}}
SEEDS = [
    "# title\n" + "".join(" ".join(f"{value:.4e}" for value in row) + "\n" for row in columns(OMEGA, DELTA)),
    "w;Re;Im\n" + "".join(f"{w:.3f};0,1;{-1 / w:.3f}\n".replace(".", ",") for w in OMEGA),
    "".join(f"{index} {w:.3f} 0.1 {-1 / w:.3f} 0 0\n" for index in (1, 2) for w in OMEGA[:3]),
    "".join(f"{tau} -0.5\n" for tau in range(6)),
    "0.5 (0.1,-1)\n1.5 0.1-0.5j\n",
    "# sites: 2\n# offset: 0.5\n# epsilon Re_V_1 Im_V_1\n-1 0.5 0\n1 0.5 0.1\n",
    "#Ek_l1_s1 Vk_l1_s1 #Ek_l1_s2 Vk_l1_s2\n-1 0.5 -1 0.5\n1 0.5 1 0.5\n",
    json.dumps({"1": ENTRY, "2": ENTRY}),
    json.dumps(BATH),
    json.dumps(PARAMETERS),
    "# Energy  Total  orbitals\n# indexmap\n# 3 0\n# 0 4\n"
    + "".join(f"{x} -0.3 -0.1 -0.2\n" for x in range(-2, 3)),
    "#run fiw\n"
    + "".join(f"dmft-001 1 1 {spin} {w:.3f} 0.1 {1 / w:.3f}\n" for spin in (1, 2) for w in OMEGA[:3]),
    "# kind: real\n# eta: 0.1\n# orbitals: a\n# w Re Im err\n"
    + "".join(f"{x} 0 -0.1 0.01\n" for x in range(-2, 3)),
    "".join(f"{step} {a} {b} {-0.5 * (a == b)} 0\n" for step, a, b in np.ndindex(5, 2, 2)),
]
PIECES = [
    *' \n\t,;.-+eD#()"j[]{}:019\0é',
    "nan",
    "1e999",
    "1e-320",
    "1e59",
    "null",
    "true",
    "\n\n",
    "9" * 30,
    "",
]
OPTIONS = [
    {},
    {"beta": 10},
    {"kind": "tau"},
    {"kind": "weiss"},
    {"layout": "upper"},
    {"imag_first": True},
    {"block": 0},
    {"kind": "real"},
    {"kind": "tau", "beta": 10},
    {"columns": "1,3,2"},
    {"axes": "spin,w"},
    {"axes": "w,col,row", "beta": 10},
]


def try_to_read(content, options):
    Path("input").write_bytes(content)
    with suppress(hybfit.InputError):
        data = hybfit.read("input", **options)
        assert np.isfinite(data.delta).all()
        assert len(data.omega) == len(data.delta)
    with suppress(hybfit.InputError):
        assert np.isfinite(hybfit.read_bath("input").couplings).all()


@pytest.mark.slow
@settings(max_examples=700)
@given(
    st.sampled_from(SEEDS),
    st.lists(
        st.tuples(st.integers(0, 999), st.sampled_from([0, 1, 2, 7, 40, 999]), st.sampled_from(PIECES)),
        max_size=4,
    ),
    st.sampled_from(OPTIONS),
)
def test_edited_text(text, edits, options):
    for place, length, piece in edits:
        place %= len(text) + 1
        text = text[:place] + piece + text[place + length :]
    try_to_read(text.encode(), options)


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["real", "imag", "beta"]), inner)
    ),
    max_leaves=6,
)


@pytest.mark.slow
@settings(max_examples=200)
@given(st.sampled_from([*BATH, *ENTRY]), VALUES)
def test_json_with_any_value(key, value):
    try_to_read(json.dumps(BATH | {key: value} if key in BATH else {"1": ENTRY | {key: value}}).encode(), {})


@given(
    st.sampled_from([b"", b"\x1f\x8b", b"\xff\xfe", b"\x93NUMPY", b"PK\x03\x04", b"\x89HDF\r\n\x1a\n"]),
    st.binary(),
)
def test_any_bytes(start, rest):
    try_to_read(start + rest, {})


def test_a_pickle_is_not_loaded():
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", delta=np.array([Trap()]), omega=[1.0])
    for name in ("a.npy", "a.npz"):
        with pytest.raises(hybfit.InputError):
            hybfit.read(name, beta=10)
    assert not os.path.exists("sprung")


@pytest.mark.parametrize("way", ["link", "soft link", "virtual", "storage"])
def test_no_other_file_is_opened(way):
    Path("raw").write_bytes(np.full(50, -1j).tobytes())
    with h5py.File("d.h5", "w") as file:
        file["omega"] = np.arange(50.0)
        if way == "virtual":
            layout = h5py.VirtualLayout((50, 4, 4), complex)
            layout[:] = h5py.VirtualSource(str(SAMPLE), "delta", (50, 4, 4))
            file.create_virtual_dataset("delta", layout)
        elif way == "storage":
            file.create_dataset("delta", (50,), complex, external=[("raw", 0, 800)])
        elif way == "link":
            file["delta"] = h5py.ExternalLink(str(SAMPLE), "/delta")
        else:
            file["away"], file["delta"] = h5py.ExternalLink(str(SAMPLE), "/"), h5py.SoftLink("/away/delta")
    with pytest.raises(hybfit.InputError, match="another file"):
        hybfit.read("d.h5")


def test_a_declared_shape_past_the_limit_is_refused_unread():
    with h5py.File("d.h5", "w") as file:
        file["omega"] = OMEGA
        file.create_dataset("delta", (10**7, 1000, 1000), complex, chunks=(1, 10, 10))
    with pytest.raises(hybfit.InputError, match="limit"):
        hybfit.read("d.h5")


def test_the_limit_on_bytes_holds_after_decompression(monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes", 2**20)
    Path("d.gz").write_bytes(gzip.compress(b"1 0 -1\n" * 10**6))
    with pytest.raises(hybfit.InputError, match="limit of 1 MiB"):
        hybfit.read("d.gz")
