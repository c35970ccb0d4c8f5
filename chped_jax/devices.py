"""Which devices do the work, and how many host threads feed them."""

import os

import jax

from .errors import InputError, unknown

KINDS = ("cpu", "gpu", "tpu")


def find_devices(name: str | None = None) -> list[jax.Device]:
    """All local devices of a kind ("gpu"), one of them ("gpu:1"), or JAX's default ones."""
    if name is None or name == "auto":
        return list(jax.local_devices())
    kind, _, index = str(name).lower().replace("cuda", "gpu").partition(":")
    if kind not in KINDS:
        raise InputError(unknown("device", name, ("auto", *KINDS)))
    try:
        devices = list(jax.local_devices(backend=kind))
    except RuntimeError:
        hint = " For an NVIDIA card, install the [cuda] extra." if kind == "gpu" else ""
        raise InputError(f"device {name!r}: JAX finds no {kind.upper()} here.{hint}") from None
    if not index:
        return devices
    if not index.isdecimal() or int(index) >= len(devices):
        raise InputError(f"device {name!r}: the {kind.upper()}s here are 0 to {len(devices) - 1}.")
    return [devices[int(index)]]


def core_count() -> int:
    """The cores this process may use, which a batch system may set below the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def worker_devices(devices: list[jax.Device]) -> list[jax.Device]:
    """The device of each host thread: a thread per accelerator, or per core of a CPU."""
    if devices[0].platform != "cpu":
        return devices
    return [devices[i % len(devices)] for i in range(max(core_count(), len(devices)))]
