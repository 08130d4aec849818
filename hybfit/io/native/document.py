"""Results as nested dictionaries, and those as JSON or HDF5 under the same names."""

import io
import json
from typing import Any

import numpy as np

from hybfit.core.arrays import Array
from hybfit.core.orbitals import Orbitals
from hybfit.core.replicas import Replicas
from hybfit.core.results import Record

VERSION = 1


def complex_parts(values: Array) -> dict[str, Any]:
    return {"real": values.real.tolist(), "imag": values.imag.tolist()}


def orbital_basis_keys(orbital_basis: Orbitals) -> dict[str, Any]:
    return {
        "orbitals": list(orbital_basis.names),
        "spins": list(orbital_basis.spins),
        "space": orbital_basis.space,
    }


def bath_document(record: Record) -> dict[str, Any]:
    bath = record.bath
    return {
        "format": "hybfit-bath",
        "version": VERSION,
        "energies": bath.energies.tolist(),
        "couplings": complex_parts(bath.couplings),
        "offset": None if bath.offset is None else complex_parts(bath.offset),
        **orbital_basis_keys(bath.orbital_basis),
        "poles": bath.poles.tolist(),
        "ranks": bath.ranks.tolist(),
        **({} if bath.replicas is None else {"replicas": _replicas(bath.replicas)}),
        **record.report,
    }


def _replicas(replicas: Replicas) -> dict[str, Any]:
    return {
        "basis": complex_parts(replicas.basis),
        "parameters": replicas.parameters.tolist(),
        "couplings": replicas.couplings.tolist(),
    }


def to_json(document: dict[str, Any]) -> bytes:
    """One key to a line, and in a list of objects one object to a line."""

    def shown(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n" + ",\n".join(f"    {shown(each)}" for each in value) + "\n  ]"
        return json.dumps(value, allow_nan=False)

    return (
        "{\n" + ",\n".join(f'  "{key}": {shown(value)}' for key, value in document.items()) + "\n}\n"
    ).encode()


def to_hdf5(document: dict[str, Any]) -> bytes:
    """Objects become groups, a list of objects a group with members 0, 1, …, and null is left out.

    In a list of strings, null is the empty string.
    """
    import h5py

    def clean(text: str) -> bytes:
        return text.replace("\0", "\\x00").encode(errors="backslashreplace")

    def store(group: h5py.Group, items: dict[str, Any]) -> None:
        for name, value in items.items():
            listed = value if isinstance(value, list) else []
            if isinstance(value, dict):
                store(group.create_group(name), value)
            elif isinstance(value, str):
                group.create_dataset(name, data=clean(value), dtype=h5py.string_dtype())
            elif listed and all(isinstance(each, str | None) for each in listed):
                group.create_dataset(
                    name, data=[clean(each or "") for each in listed], dtype=h5py.string_dtype()
                )
            elif any(isinstance(each, dict | str) for each in listed):
                store(group.create_group(name), {str(index): each for index, each in enumerate(listed)})
            elif isinstance(value, int) and abs(value) >= 2**63:
                store(group, {name: str(value)})
            elif value is not None:
                group.create_dataset(name, data=np.asarray(value))

    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        store(file, document)
    return buffer.getvalue()
