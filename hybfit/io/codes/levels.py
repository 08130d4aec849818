"""FORWARDING STUB."""

from typing import Any

from hybfit.core.bath import Bath


def idle_energy(bath: Bath) -> float:
    return bath.idle_energy


def sites_by_group(bath: Bath, groups: Any) -> Any:
    return bath.sites_by_group(groups)
