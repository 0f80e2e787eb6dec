"""Where the equations of a closure are solved."""

from cme_rs._dynamics.state import KMC
from cme_rs._runtime import checks

CPU, GPU = DEVICES = ("cpu", "gpu")


def recorded(device: str) -> dict[str, str]:
    """For a record of settings. It omits the default, so that earlier records stay valid."""
    return {} if checks.choice("device", device, DEVICES) == CPU else {"device": GPU}


def check_methods(device: str, methods: list[str]) -> None:
    """KMC runs on the CPU beside a closure. Alone, it would leave the GPU unused."""
    if recorded(device) and set(methods) <= {KMC}:
        raise ValueError('a GPU solves closures, and does not run KMC; use device="cpu"')
