"""Advice on reading, followed to its end, gives the right model or a refusal."""

import h5py
import numpy as np
import pytest
from layouts import in_time
from support import close, codes, delta_of, matsubara, save, semicircle, with_noise

import hybfit
from hybfit.io.read import read_files
from hybfit.options.reading import ReadOptions

BETA = 20.0
ENERGIES, COUPLINGS = np.array([-1.0, 0.5]), np.array([0.5, 0.4])


def screened(nu, modes, couplings, constant):
    return constant - (2 * modes * couplings**2 / (nu[:, None] ** 2 + modes**2)).sum(1)


def ends_of_advice(options, steps=4):
    """The options and the data of every reading that `check` passes, on every path that its advice opens."""
    try:
        return [(options, read_files(["table"], ReadOptions(**options), None, tested_range=(0, np.inf)))]
    except hybfit.InputError as error:
        ends = []
        for remedy in error.remedies if steps else ():
            advised = {name: value for name, value in remedy.options.items() if name != "offset"}
            if "beta" in advised:
                advised["beta"] = BETA
            if remedy.action == "use" and ... not in advised.values():
                ends += ends_of_advice(options | advised, steps - 1)
        return ends


def write(random, axis, columns, noise, axes=("own", "own", "numbered", "from 0", "from 1", "none")):
    """Real functions in one of the usual layouts."""
    columns = columns + noise * np.ptp(columns) * random.normal(size=columns.shape)
    if random.random() < 0.4:
        zeros = random.choice([0, 1e-17, noise]) * np.ptp(columns) * random.normal(size=columns.shape)
        columns = np.stack([columns, zeros], axis=-1).reshape(len(axis), -1)
    count = np.arange(len(axis))
    first = {"own": [axis], "numbered": [count, axis], "from 0": [count], "from 1": [count + 1], "none": []}
    np.savetxt(
        "table", np.column_stack([*first[random.choice(axes)], columns]), random.choice(["%.17g", "%.7e"])
    )


def function_of_time(random):
    """It gives Δ(iω) of each orbital, as a function of ω."""
    count, sites = random.choice([101, 200, 513]), random.integers(2, 5)
    tau = (np.arange(count) + 0.5) * BETA / count if count == 200 else np.linspace(0, BETA, count)
    baths = [
        (random.uniform(-2, 2, sites), random.uniform(0.2, 0.7, sites)) for _ in range(random.integers(1, 4))
    ]
    columns = np.column_stack([in_time(*bath, tau, BETA)[:, 0, 0] for bath in baths])
    write(random, tau, random.choice([1, 1, -1]) * columns, random.choice([0, 1e-4]))
    return lambda omega: np.column_stack([delta_of(*bath, omega)[:, 0, 0] for bath in baths])


def bosonic_function(random):
    count, constant = random.choice([40, 200]), random.choice([0, 0, 4])
    numbers = [np.arange(count), np.arange(-count, count + 1), np.arange(1, count)][
        random.choice([0, 0, 1, 2])
    ]
    sets = [random.uniform(0.3, 3, (2, random.integers(1, 4))) for _ in range(random.integers(1, 4))]
    nu = 2 * np.pi / BETA * numbers

    def function(nu):
        return np.column_stack([screened(nu, modes, couplings / 3, constant) for modes, couplings in sets])

    # Nothing could show that a table without its frequencies lacks ν = 0.
    axes = ("own", "numbered", "from 0", "none") if numbers[0] == 0 else ("own",)
    write(random, nu, random.choice([1, 1, -1]) * function(nu), random.choice([0, 1e-4]), axes)
    return function


def kernel_of_an_interaction(random):
    """K(τ) and its derivative, which segment solvers take."""
    tau, mode = np.linspace(0, BETA, 257), random.uniform(0.2, 3)
    kernel = 1 - np.cosh(mode * (BETA / 2 - tau)) / np.cosh(mode * BETA / 2)
    write(random, tau, np.column_stack([kernel, np.gradient(kernel, tau)])[:, : random.integers(1, 3)], 0)


def table_of_sites(random):
    sites = random.integers(3, 25)
    energies = random.uniform(-3, 3, sites)
    energies = np.sort(energies) if random.random() < 0.7 else energies
    couplings = random.uniform(random.choice([-0.6, 0.1]), 0.6, (sites, random.integers(1, 5)))
    numbers = [np.arange(1, sites + 1)] if random.random() < 0.3 else []
    np.savetxt("table", np.column_stack([*numbers, energies, couplings]))


def log_of_a_loop(random):
    steps = np.arange(random.integers(5, 80)) + random.integers(2)
    columns = [
        random.choice([0, random.normal()]) + random.normal() * random.uniform(0.5, 0.95) ** steps
        for _ in range(random.integers(1, 5))
    ]
    scatter = random.choice([0, 1e-3]) * random.normal(size=(len(steps), len(columns)))
    np.savetxt("table", np.column_stack([steps, np.transpose(columns) + scatter]))


def faults(seed, maker, with_beta):
    """Each end of the advice that is not the model that was written, and is not warned of either."""
    truth, found = maker(np.random.default_rng(seed)), []
    for options, data in ends_of_advice({"beta": BETA} if with_beta else {}):
        is_of_kind = truth is not None and (data.statistics == "boson") == (maker is bosonic_function)
        values = np.einsum("waa->wa", data.delta)
        if is_of_kind and values.shape == (expected := truth(data.omega)).shape and data.real_axis is None:
            # Which of the two signs is meant, only the user knows.
            expected = -expected.conj() if options.get("conjugate") else expected
            is_warned = codes(data) & {"convention-assumed", "counted-axis"}
            if np.abs(values - expected).max() < 3e-3 * np.abs(expected).max() or is_warned:
                continue
        found.append(options)
    return found


MAKERS = [function_of_time, bosonic_function, kernel_of_an_interaction, table_of_sites, log_of_a_loop]


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize("seed", range(16))
def test_advice_ends_in_the_right_model_or_in_a_refusal(maker, seed):
    # A log is often just the Δ of some wide band, and whoever gives its β has said that it is one.
    assert faults(seed, maker, with_beta=seed % 2 and maker is not log_of_a_loop) == []


@pytest.mark.parametrize("maker", [function_of_time, bosonic_function])
def test_advice_does_reach_the_model_of_most_functions(maker):
    reached = 0
    for seed in range(16, 26):
        maker(np.random.default_rng(seed))
        reached += bool(ends_of_advice({}))
    assert reached >= 8


def test_a_function_of_time_without_an_axis_is_named(refusal):
    values = in_time(ENERGIES, COUPLINGS, (np.arange(300) + 0.5) * BETA / 300, BETA)[:, 0, 0]
    np.savetxt("table", np.column_stack([values, 1e-17 * np.random.default_rng(0).normal(size=300)]))
    assert "Use --kind tau." in refusal("check table --beta 20")
    assert "Use --kind tau." in refusal("fit table --beta 20 --nbath 2")
    assert "Use --kind tau and --beta." in refusal("check table")


def test_the_kernel_of_an_interaction_gets_no_advice_and_does_not_pass(refusal):
    tau, modes = np.linspace(0, BETA, 513)[:, None], np.abs(ENERGIES)
    factor = (COUPLINGS / modes) ** 2 / np.sinh(modes * BETA / 2)
    kernel = (factor * (np.cosh(modes * BETA / 2) - np.cosh(modes * (BETA / 2 - tau)))).sum(1)
    slope = (factor * modes * np.sinh(modes * (BETA / 2 - tau))).sum(1)
    np.savetxt("kernel.in", np.column_stack([tau, kernel, slope]))
    assert "--" not in refusal("check kernel.in")
    assert "no bath follows these data" in refusal("check kernel.in --imag-first --negate")


@pytest.mark.parametrize("noise", [0.01, 0.15])
def test_noise_is_not_held_against_a_reading(cli, noise):
    omega = matsubara(BETA, 300)
    save("table", omega, with_noise(semicircle(omega, 0.3), noise))
    assert cli("check table --format json").json["noise"] == pytest.approx(noise, rel=0.5)
    save("table", omega, with_noise(semicircle(omega, 0.3), noise).conj())
    assert "--conjugate" in cli("check table", status=2).err


def test_a_noisy_delta_with_a_large_constant_is_taken_for_nothing_else(cli):
    for omega in (np.linspace(0, 40, 30), matsubara(2, 1000)):
        save("table", omega, 3 + with_noise(semicircle(omega + 1e-12, 0, 3), 0.03))
        assert cli("check table --format json").json["statistics"] == "fermion"


def test_a_bath_in_an_archive_is_named_as_one(refusal):
    with h5py.File("groups.h5", "w") as file:
        file["Bath/Epsk_0/values"] = np.column_stack([ENERGIES] * 2)
        file["Bath/Vk_0/values"] = np.column_stack([COUPLINGS] * 2)
    message = refusal("check groups.h5")
    assert "a bath" in message and "# epsilon V_1" in message and "--dataset" not in message


def test_a_weiss_field_with_many_indices_is_listed(cli):
    omega = np.append(-matsubara(BETA, 64)[::-1], matsubara(BETA, 64))
    weiss = 1 / (1j * omega[:, None] - [-2.0, 2.0] - delta_of(ENERGIES, COUPLINGS, omega)[:, 0])
    with h5py.File("momentum.hdf5", "w") as file:
        file["functions/G0_k_w"] = np.einsum("wk,st->wkst", weiss, np.eye(2))[:, :, :, None, :, None]
    (options,) = cli("check momentum.hdf5 --format json").json["candidates"]
    found = cli(
        "fit momentum.hdf5", options, "--beta 20 --axes w,orbital,spin,spin --nbath 8 --format json"
    ).json
    close(found["energies"], ENERGIES.repeat(4), 1e-6)
