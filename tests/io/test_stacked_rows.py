"""Tables in which a frequency has several rows."""

import layouts
import numpy as np
import pytest
from support import close, columns, delta_of, diagonal, matsubara, random_bath, save, semicircle

import hybfit

OMEGA = matsubara(20, 32)
BOTH = np.append(-OMEGA[::-1], OMEGA)
BATH = (np.array([-1.0, 0.5, 2]), np.array([[0.5, -0.3], [0.4, 0.2], [0.1, 0.4]]))


def offers(path, **options):
    with pytest.raises(hybfit.InputError) as caught:
        hybfit.read(path, **options)
    assert caught.value.code == "ambiguous-input"
    return [remedy.options for remedy in caught.value.remedies]


def test_one_spin_below_the_other_after_columns_of_labels(cli, refusal):
    with open("stacked.txt", "w") as file:
        for spin, shift in ((1, 0), (2, 0.3)):
            weiss = 1 / (1j * BOTH - delta_of(np.array([-1, 0.5]) + shift, [0.5, 0.4], BOTH)[:, 0, 0])
            np.savetxt(file, columns(BOTH, weiss), f"step-3 1 1 {spin} %.12g %.12g %.12g")
    command = "fit stacked.txt --kind weiss --columns 5,6,7 --nbath 4 --format json"
    assert refusal(command).endswith("\n  --axes spin,w\n  --axes orbital,w\n")
    bath = cli(command, "--axes spin,w").json
    close(sorted(bath["energies"]), [-1, -0.7, 0.5, 0.8], 1e-6)
    up = np.array(bath["couplings"]["real"])[:, 0] != 0
    close(np.array(bath["energies"])[up], [-1, 0.5], 1e-6)
    assert (bath["spins"], bath["warnings"]) == (["up", "down"], [])


def test_a_frequency_given_twice_must_agree():
    delta = delta_of(*BATH, OMEGA)
    with pytest.raises(hybfit.InputError, match="appears twice"):
        hybfit.read(save("d", np.tile(OMEGA, 2), np.vstack([delta, 2 * delta])))
    close(hybfit.read(save("d", np.tile(OMEGA, 2), np.vstack([delta, delta]))).delta, delta)


def test_three_runs_may_be_iterations_so_they_are_not_guessed():
    runs = np.concatenate([semicircle(OMEGA, centre) for centre in (0.1, 0.12, 0.121)])
    assert offers(save("d", np.tile(OMEGA, 3), runs)) == [{"axes": "orbital,w"}]


def test_stacked_elements_that_can_only_be_a_matrix_need_no_option():
    delta = delta_of(*random_bath(5, 6, 3), OMEGA)
    data = hybfit.read(save("d", np.tile(OMEGA, 9), delta.transpose(1, 2, 0).ravel()))
    close(data.delta, delta)
    assert ("row,col,w", "inferred") in [(decision.value, decision.source) for decision in data.reading]


@pytest.mark.parametrize("axes", ["row,col,w", "w,row,col"])
def test_columns_of_indices_are_offered_to_be_left_out(axes):
    delta = delta_of(*BATH, OMEGA)
    order = [("w", "row", "col").index(name) for name in axes.split(",")]
    values = delta.transpose(order)
    indices = np.indices(values.shape).reshape(3, -1).T + 1.0
    indices[:, order.index(0)] = OMEGA[indices[:, order.index(0)].astype(int) - 1]
    np.savetxt("d", np.c_[indices, values.real.ravel(), values.imag.ravel()])
    (options,) = [options for options in offers("d") if options["axes"] == axes]
    close(hybfit.read("d", **options).delta, delta)


def test_a_run_that_is_cut_short():
    save("d", np.tile(OMEGA, 2)[:-3], np.tile(semicircle(OMEGA), 2)[:-3])
    with pytest.raises(hybfit.InputError, match="truncated"):
        hybfit.read("d", axes="spin,w")


@pytest.mark.parametrize("omega", [OMEGA, BOTH], ids=["positive", "both signs"])
@pytest.mark.parametrize("shift", [0, 0.3])
@pytest.mark.parametrize("axes", ["orbital,w", "w,orbital"])
def test_functions_in_one_column_without_frequencies(omega, shift, axes):
    def bands(omega):
        return np.column_stack([semicircle(np.abs(omega), shift * k) for k in range(3)])

    values = np.where(omega[:, None] > 0, bands(omega), bands(omega).conj())
    np.savetxt("d", (values if axes == "w,orbital" else values.T).reshape(-1, 1).view(float))
    with pytest.raises(hybfit.InputError, match="`axes`"):
        hybfit.read("d", beta=20)
    close(hybfit.read("d", beta=20, axes=axes).delta, diagonal(bands(OMEGA)))


def test_delta_of_tau_with_one_element_in_each_row():
    bath = random_bath(3, 4, 2, True)
    layouts.alps_matrix("d", layouts.in_time(*bath, np.linspace(0, 10, 1001), 10).swapaxes(1, 2))
    for picked in ("1,4,5", "4,5"):
        data = hybfit.read("d", kind="tau", beta=10, columns=picked, axes="w,col,row")
        close(data.delta, delta_of(*bath, data.omega), 1e-6)
