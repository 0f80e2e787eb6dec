"""Where the equations of a closure are solved."""

from cme_rs import _core
from cme_rs._dynamics.rules import Contagion, Rule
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


def check(device: str, model: Model, rule: Rule | None, methods: list[str], job: Job) -> None:
    """Refuse a GPU that is not there, or that cannot take this rule or one of these closures."""
    check_methods(device, methods)
    if recorded(device):
        if isinstance(rule, Contagion):
            raise ValueError('a GPU takes rules for spins, and no Contagion; use device="cpu"')
        native = None if rule is None else rule._native(model, job).rule
        for method in (name for name in methods if name != KMC):
            _core.check_gpu(method, native, Job(threads=1))
