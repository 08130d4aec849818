"""Which element each column is: by an option, by a map, or by what the data allow."""

from pathlib import Path

import numpy as np
import pytest
from support import close, delta_of, diagonal, joined, matsubara, random_bath, save, semicircle

import hybfit

OMEGA = matsubara(10, 30)


@pytest.mark.parametrize("count", [2, 3, 4, 5, 9])
def test_diagonal_columns_are_told_from_a_matrix(count):
    bands = np.column_stack([semicircle(OMEGA, 0.4 * k - 1, 1 + k * 7 % 5) for k in range(count)])
    close(hybfit.read(save("d", OMEGA, bands)).delta, diagonal(bands))


def test_where_the_data_cannot_decide_the_layout_is_asked_for():
    band = semicircle(OMEGA)
    path = save("d", OMEGA, np.outer(band, [1, 0.5, 0.5, 1]))
    with pytest.raises(hybfit.InputError, match="layout='full' or layout='diagonal'"):
        hybfit.read(path)
    close(hybfit.read(path, layout="full").delta, np.multiply.outer(band, [[1, 0.5], [0.5, 1]]))
    close(hybfit.read(path, layout="diagonal").delta, diagonal(np.outer(band, [1, 0.5, 0.5, 1])))


def test_an_upper_triangle():
    delta = delta_of(*random_bath(1, 6, 3), OMEGA)
    close(hybfit.read(save("d", OMEGA, delta[:, *np.triu_indices(3)]), layout="upper").delta, delta)


def test_the_distinct_elements_of_a_cluster_need_a_map():
    bonding, antibonding = semicircle(OMEGA, -1), semicircle(OMEGA, 1)
    local, hop = (bonding + antibonding) / 2, (bonding - antibonding) / 2
    path = save("d", OMEGA, np.column_stack([local, hop]))
    with pytest.raises(hybfit.InputError, match="`map`"):
        hybfit.read(path)
    Path("map").write_text("1 2 0\n2 1 0\n0 0 0\n")
    close(
        hybfit.read(path, map="map").delta,
        np.transpose([[local, hop, 0 * hop], [hop, local, 0 * hop], [0 * hop] * 3]),
    )
    Path("map").write_text("1 3\n3 1\n")
    with pytest.raises(hybfit.InputError, match="pair 3"):
        hybfit.read(path, map="map")


def test_a_conjugate_in_a_map():
    values = delta_of(*random_bath(1, 3, 2, True), OMEGA)
    Path("m").write_text("1 2\n-2* 3\n")
    data = hybfit.read(save("d", OMEGA, values.reshape(-1, 4)[:, [0, 1, 3]]), map="m")
    close(data.delta[:, 1, 0], -values[:, 0, 1].conj())


def test_a_column_major_matrix_is_named_in_the_reading_and_turned_by_axes(cli):
    couplings = [[0.5, 0.3j], [0.4, -0.2]]
    delta = delta_of(np.array([-1, 0.5]), couplings, OMEGA)
    path = save("column_major.dat", OMEGA, delta.swapaxes(1, 2))
    guessed = cli("fit", path, "--nbath 2 --format json")
    assert {"what": "axes", "value": "w,row,col", "source": "inferred", "option": "--axes"} in guessed.json[
        "reading"
    ]
    assert "w,row,col" in guessed.err
    stated = cli("fit", path, "--axes w,col,row --nbath 2 --format json").json
    close(joined(stated["couplings"]), couplings, 1e-7)
    assert {"what": "axes", "value": "w,col,row", "source": "option", "option": "--axes"} in stated["reading"]


@pytest.mark.parametrize("options", [{}, {"axes": "w,spin,row,col"}])
def test_two_weiss_fields_side_by_side(options):
    hopping = np.array([[0, -0.3], [-0.3, 0]])
    delta = np.multiply.outer(semicircle(OMEGA, 0.2), np.eye(2)) + hopping
    weiss = np.linalg.inv(np.multiply.outer(1j * OMEGA, np.eye(2)) - delta)
    np.savetxt("two_matrices.txt", np.tile(weiss.reshape(-1, 4).view(float), 2))
    data = hybfit.read("two_matrices.txt", kind="weiss", beta=10, **options)
    close(data.delta, np.kron(np.eye(2), delta))
    assert data.spins == ("up", "up", "down", "down")


def test_two_matrices_that_could_be_a_diagonal_are_not_guessed():
    path = save("d", OMEGA, np.outer(semicircle(OMEGA), [1, 0.5, 0.5, 1, 1, 0.3, 0.3, 0.8]))
    with pytest.raises(hybfit.InputError) as caught:
        hybfit.read(path)
    offered = [remedy.options["axes"] for remedy in caught.value.remedies]
    assert {"w,spin,row,col", "w,orbital"} <= set(offered)


def test_eight_equal_orbitals_are_a_diagonal():
    bands = np.outer(semicircle(OMEGA), np.ones(8))
    close(hybfit.read(save("d", OMEGA, bands)).delta, diagonal(bands))


@pytest.mark.parametrize("rival", [{"layout": "full"}, {"map": "m"}])
def test_only_one_option_may_give_the_layout(rival):
    with pytest.raises(hybfit.InputError, match="both say") as caught:
        hybfit.read(save("d", OMEGA, semicircle(OMEGA)), axes="w", **rival)
    assert caught.value.code == "conflicting-options"
