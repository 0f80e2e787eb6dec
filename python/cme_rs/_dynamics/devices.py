"""Where the equations of a closure are solved."""

from cme_rs._dynamics import kernels
from cme_rs._dynamics.rules import Rule
from cme_rs._dynamics.state import KMC
from cme_rs._models.model import Model
from cme_rs._runtime import checks
from cme_rs._runtime.job import Job

CPU, GPU = DEVICES = ("cpu", "gpu")


def recorded(device: str) -> dict[str, str]:
    """For a record of settings. It omits the default, so that earlier records stay valid."""
    return {} if checks.choice("device", device, DEVICES) == CPU else {"device": GPU}


def check_methods(device: str, methods: list[str]) -> None:
    """KMC runs on the CPU beside a closure. Alone, it would leave the GPU unused."""
    if recorded(device) and set(methods) <= {KMC}:
        raise ValueError('a GPU solves closures, and does not run KMC; use device="cpu"')


def check(device: str, model: Model, rule: Rule, methods: list[str], job: Job) -> None:
    """Refuse a GPU that is not there, or that cannot take this rule or one of these closures."""
    check_methods(device, methods)
    if recorded(device):
        chosen = kernels.of(model, rule, job)
        for method in (name for name in methods if name != KMC):
            chosen.check_gpu(method)
