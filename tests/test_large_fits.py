"""Large baths, and workers."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import matsubara, sample, semicircle, shell

import hybfit

OMEGA = matsubara(40, 200)


@pytest.mark.slow
def test_a_large_bath_comes_close_to_its_proven_bound():
    result = hybfit.fit(OMEGA, shell(0, 10, OMEGA), nbath=60, bound=True)
    assert (result.status, result.bath.nbath) == ("converged", 60)
    assert result.error < 1.5 * result.lower_bound


@pytest.mark.slow
def test_many_digits_of_a_cold_metal():
    omega = matsubara(2000, 10_000)
    result = hybfit.fit(omega, semicircle(omega), tol=1e-8, bound=True)
    assert result.relative_error <= 1e-8
    assert result.bath.nbath <= result.least_nbath + 1


@pytest.mark.slow
def test_a_long_diagonal_is_never_made_a_matrix():
    omega = matsubara(50, 4096)
    result = hybfit.fit(omega, semicircle(omega[:, None], np.repeat([-0.5, 0.5], 64)), npoles=3)
    assert (result.bath.nbath, result.stored.values.size) == (384, 4096 * 128)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "blocks.npz --tol 1e-2",
        "blocks.npz --npoles 4",
        "shell.npz --nbath 30",
        "shell.npz --tol 0.2 --symmetry auto",
    ],
)
def test_workers_change_no_byte(cli, options):
    np.savez("blocks.npz", omega=OMEGA, delta=np.stack([shell(seed, 2, OMEGA) for seed in range(3)], axis=1))
    np.savez("shell.npz", omega=OMEGA, delta=shell(0, 6, OMEGA))
    assert cli("fit", options, "--format json").out == cli("fit", options, "--format json --jobs 2").out


@pytest.mark.slow
def test_an_executor_gets_the_candidates():
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    with Counting(2) as pool:
        shared = hybfit.fit(*sample("delta"), nbath=12, executor=pool)
    assert pool.tasks > 4
    assert shared.error == hybfit.fit(*sample("delta"), nbath=12).error
