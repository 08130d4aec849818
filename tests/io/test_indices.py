"""Values in every order of indices, under ordinary names, give one model or an error, and never another."""

from itertools import permutations

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close, columns, delta_of, matsubara, random_bath, save

import hybfit

BETA = 10.0
OMEGA = matsubara(BETA, 24)
INDEX_SETS = ["w", "w,spin", "w,orbital", "w,row,col", "w,spin,orbital", "w,spin,row,col"]
INDEX_SETS += ["w,spin,spin", "w,spin,spin,orbital", "w,spin,spin,row,col"]
ORDERS = sorted({order for names in INDEX_SETS for order in permutations(names.split(","))})
CONTAINERS = ["npy", "npz", "h5", "text", "text without ω", "one value a row", "one value a row without ω"]
VOCABULARY = """Bethe lattice ferro antiferro para function hybridization selfconsistent self-consistent
uncoupled junction standard error interaction dimer Green glass signal sigma spin up down real imaginary
frequency energy Weiss G0W0 GW bath delta doping dynamics setup Mott Kondo tau eta beta=10 U=4 n index step
std Re Im"""
WORDS = VOCABULARY.split()


def model(seed, axes, orbitals):
    """Δ with the structure that `axes` can hold, with the spins as halves, and its values in that order."""
    spins = 2 if "spin" in axes else 1
    if "row" not in axes and "orbital" not in axes:
        orbitals = 1
    size = spins * orbitals
    full = delta_of(*random_bath(seed, 2 * size, size, True), OMEGA).reshape(
        -1, spins, orbitals, spins, orbitals
    )
    if axes.count("spin") < 2:
        full = full * np.eye(spins)[:, None, :, None]
    if "row" not in axes:
        full = full * np.eye(orbitals)[:, None, :]
    # The first spin goes with whichever of row and col comes first.
    spin_letters = iter(
        "ts" if "row" in axes and axes.index("col") < axes.index("row") and axes.count("spin") == 2 else "st"
    )
    letters = {"w": "w", "row": "a", "col": "b", "orbital": "a"}
    stored = "".join(letters.get(name) or next(spin_letters) for name in axes)
    source = "wsa" + ("t" if "t" in stored else "s") + ("b" if "b" in stored else "a")
    return full.reshape(-1, size, size), np.ascontiguousarray(np.einsum(f"{source}->{stored}", full))


def write(container, stem, values, axes, words):
    """The name of the file, and the options that give its frequencies."""
    place = axes.index("w")
    if container == "npy":
        np.save(f"{stem}.npy", values)
        return f"{stem}.npy", {"beta": BETA}
    if container == "npz":
        np.savez(f"{stem}.npz", omega=OMEGA, delta=values)
        return f"{stem}.npz", {}
    if container == "h5":
        with h5py.File(f"{stem}.h5", "w") as file:
            file["run/iw"], file["run/hyb"] = OMEGA, values
        return f"{stem}.h5", {}
    omega = np.broadcast_to(OMEGA.reshape(-1, *[1] * (len(axes) - place - 1)), values.shape)
    width = 1 if container.startswith("one value") else int(np.prod(values.shape[place + 1 :]))
    table = columns(omega.reshape(-1, width)[:, 0], values.reshape(-1, width))
    title, labels = words
    names = [
        "w",
        *(f"{part}_{labels[index % len(labels)]}" for index in range(width) for part in ("Re", "Im")),
    ]
    options = {}
    if container.endswith("without ω"):
        table, names, options = table[:, 1:], names[1:], {"beta": BETA}
    lines = [" ".join(title), " ".join(names)] if len(labels) > 1 else [" ".join(title)]
    np.savetxt(f"{stem}.dat", table, header="\n".join(lines), encoding="utf-8")
    return f"{stem}.dat", options


@pytest.mark.parametrize("container", [pytest.param(name, marks=pytest.mark.slow) for name in CONTAINERS])
def test_every_order_gives_the_same_model(container):
    for seed, axes in enumerate(ORDERS):
        exact, values = model(seed, axes, orbitals=2 + seed % 2)
        path, options = write(container, "d", values, axes, ([], ["a"]))
        data = hybfit.read(path, axes=axes, **options)
        close(data.delta, exact, 1e-12)
        assert data.spins[0] == ("up" if "spin" in axes else None), axes


def is_same_model(data, exact, axes):
    """Up to what no data can tell: the order of row and col, and which orbitals are the spins."""
    if data.delta.shape != exact.shape:
        return False
    orbitals = exact.shape[1] // 2
    orders = [np.arange(exact.shape[1])]
    if "spin" in axes and (not any(data.spins) or (axes.count("spin") == 2 and "orbital" in axes)):
        orders.append(np.arange(2 * orbitals).reshape(2, orbitals).T.ravel())
    readings = [exact[:, order][:, :, order] for order in orders]
    if axes.count("spin") == 2 or ("row" in axes and axes.index("col") < axes.index("row")):
        readings += [reading.swapaxes(1, 2) for reading in readings]
    return any(np.allclose(data.delta, reading, rtol=0, atol=1e-12) for reading in readings)


@pytest.mark.slow
@settings(max_examples=400)
@given(
    seed=st.integers(0, 10**6),
    axes=st.sampled_from(ORDERS),
    orbitals=st.integers(1, 3),
    container=st.sampled_from(CONTAINERS),
    is_stated=st.booleans(),
    stem=st.lists(st.sampled_from(WORDS), min_size=1, max_size=3).map("_".join),
    words=st.tuples(
        st.lists(st.sampled_from(WORDS), max_size=5), st.lists(st.sampled_from(WORDS), min_size=1, max_size=3)
    ),
)
def test_no_order_and_no_word_gives_another_model(seed, axes, orbitals, container, is_stated, stem, words):
    exact, values = model(seed, axes, orbitals)
    path, options = write(container, stem, values, axes, words)
    try:
        data = hybfit.read(path, axes=axes if is_stated else None, **options)
    except hybfit.InputError as error:
        assert error.remedies
        # With the order stated, only a name such as `sigma` is left to refuse a file.
        assert not is_stated or error.remedies[-1].options == {"kind": "delta"}
        return
    if is_stated:
        close(data.delta, exact, 1e-12)
    else:
        assert is_same_model(data, exact, axes)


def test_the_spins_option_says_that_down_comes_first():
    exact, values = model(0, ("spin", "w"), 1)
    data = hybfit.read(save("d", np.tile(OMEGA, 2), values.ravel()), axes="spin,w", spins="down-up")
    close(data.delta, exact)
    assert data.spins == ("down", "up")


@pytest.mark.parametrize(
    "axes", ["", "w,x", "row,col", "w,w", "w,row", "w,orbital,row,col", "w,spin,spin,spin", 3]
)
def test_axes_that_make_no_sense(axes):
    with pytest.raises(hybfit.InputError) as caught:
        hybfit.read("unread", axes=axes)
    assert caught.value.code == "invalid-option"


@pytest.mark.parametrize("axes", ["w,spin,row,col", "spin,w", "row,col,w", "w"])
@pytest.mark.parametrize("container", ["npz", "text"])
def test_axes_that_do_not_fit_the_file(axes, container):
    stored = ("w", "row", "col")
    path, _ = write(container, "d", model(0, stored, 3)[1], stored, ([], ["a"]))
    with pytest.raises(hybfit.InputError, match="does not fit"):
        hybfit.read(path, axes=axes)
