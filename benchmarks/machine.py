"""The hardware and software of a run. `python -m benchmarks.machine` prints them, or fails without the device."""

import contextlib
import json
import os
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

_PACKAGES = ("jaxlevy", "jax", "jaxlib", "numpy", "scipy", "pyfeng", "fourier-option-pricer", "levy-stable", "QuantLib")
_SETTINGS = ("XLA_FLAGS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def describe() -> dict[str, Any]:
    devices = jax.devices()
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {
        "platform": devices[0].platform,
        "devices": [device.device_kind for device in devices],
        "processor": _processor(),
        "cores": len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count(),
        "memory_gb": _memory(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": versions,
        "settings": {name: os.environ[name] for name in _SETTINGS if name in os.environ},
    }


def _processor() -> str:
    with contextlib.suppress(OSError, IndexError):
        return Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t :")
    return platform.processor() or platform.machine()


def _memory() -> float | None:
    with contextlib.suppress(AttributeError, ValueError):
        return round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9, 1)
    return None


if __name__ == "__main__":
    print(json.dumps(describe()))
