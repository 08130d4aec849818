"""fcdmft's checkpoint, which has Δ(ω + iη) as `dmft/hyb`, with the shape spin × n × n × ω.

The frequencies are `dmft/freqs`, and `dmft/delta` is no Δ but the broadening η. Energies are not measured
from the chemical potential, and they stay so, since that is how fcdmft wants its bath.
"""

from hybfit.core.arrays import numeric
from hybfit.core.blockwise import Blockwise
from hybfit.core.limits import check_stored
from hybfit.core.reading import Decision
from hybfit.errors import InputError
from hybfit.io import hdf5
from hybfit.io.axis import as_frequencies
from hybfit.io.raw import Raw, Request, decision, spin_blocks

DATASET = "dmft/hyb"


def read(file: hdf5.Node, request: Request) -> Raw | None:
    if not _is_own(file, request):
        return None
    request.refuse("a checkpoint of fcdmft", "omega", "axes")
    omega = as_frequencies(hdf5.load(hdf5.need(file, "dmft/freqs")), "dmft/freqs")
    node = hdf5.need(file, DATASET)
    stored_shape = hdf5.shape(node)
    # Early versions have no axis for the spin.
    shape = (1, *stored_shape) if len(stored_shape) == 3 else stored_shape
    if len(shape) != 4 or 0 in shape or shape[1] != shape[2] or shape[3] != len(omega):
        raise InputError(
            f"{DATASET} has shape {stored_shape}, not spin × n × n × ω with {len(omega)} frequencies",
            code="invalid-data",
        )
    spins, orbitals = shape[:2]
    check_stored(len(omega), spins * orbitals, spins * orbitals**2)
    values = numeric(hdf5.load(node), DATASET).reshape(shape).transpose(0, 3, 1, 2)
    return Raw(
        "fcdmft",
        omega,
        Blockwise.stacked(list(values)),
        "real",
        DATASET,
        spin_blocks(spins, orbitals) if spins > 1 else (),
        holds="delta",
        eta=hdf5.scalar(file, "dmft/delta"),
        reading=_about_zero(file),
    )


def _is_own(file: hdf5.Node, request: Request) -> bool:
    if (request.dataset or "").strip("/") not in ("", "dmft", DATASET):
        return False
    values, omega, eta = (hdf5.find(file, f"dmft/{name}") for name in ("hyb", "freqs", "delta"))
    return hdf5.is_complex(values) and hdf5.is_array(omega) and hdf5.is_array(eta) and eta.size == 1


def _about_zero(file: hdf5.Node) -> tuple[Decision, ...]:
    mu = hdf5.scalar(file, "dmft/mu")
    if not mu:
        return ()
    return (decision("zero of energy", f"as in the file, where the Fermi level is {mu:g}", "inferred", None),)
