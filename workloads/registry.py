"""The names by which suites know workloads and models."""

import inspect
from collections.abc import Callable
from typing import TypeVar

from torch import nn

from workloads.base import Workload

WORKLOADS: dict[str, type[Workload]] = {}
MODELS: dict[str, Callable[..., nn.Module]] = {}

W = TypeVar("W", bound=type[Workload])
M = TypeVar("M", bound=Callable[..., nn.Module])


def is_builtin(obj: object) -> bool:
    """Whether a workload or model factory ships with daqubench, and so is on every host."""
    return (getattr(obj, "__module__", None) or "").startswith("workloads.")


def register(name: str) -> Callable[[W], W]:
    """Registers a data set, so that suites can say `workload: {name: NAME}`.

    Args:
        name: What suites call it. Registering a name again replaces its entry.

    Returns:
        A decorator for a subclass of `Workload` or `ArrayWorkload`, which it leaves unchanged. The
        keyword arguments of the class become the suite's options.

    Raises:
        TypeError: The name is missing, or the class is no such subclass, or is still abstract.
    """
    _check_name(name, "register")

    def decorate(workload: W) -> W:
        if not (isinstance(workload, type) and issubclass(workload, Workload)):
            raise TypeError(f"workload {name!r} must be a subclass of Workload or ArrayWorkload")
        if inspect.isabstract(workload):
            lacking = " and ".join(sorted(workload.__abstractmethods__))
            raise TypeError(f"workload {name!r} must define {lacking}")
        WORKLOADS[name] = workload
        return workload

    return decorate


def register_model(name: str) -> Callable[[M], M]:
    """Registers a model, so that suites can say `model: NAME`.

    Args:
        name: What suites call it. Registering a name again replaces its entry.

    Returns:
        A decorator for `factory(description, **options)`, which it leaves unchanged. The factory
        gets the data's `Description`, and returns an `nn.Module` from a batch of normalized samples
        to a logit a class, or to one standardized value. Its options become the suite's.

    Raises:
        TypeError: The name is missing, or the factory's first argument is not `description`.
    """
    _check_name(name, "register_model")

    def decorate(factory: M) -> M:
        if next(iter(inspect.signature(factory).parameters), None) != "description":
            raise TypeError(f"model {name!r} must take `description` as its first argument")
        MODELS[name] = factory
        return factory

    return decorate


def _check_name(name: object, decorator: str) -> None:
    if not isinstance(name, str) or not name:
        raise TypeError(f'the decorator needs a name, as in @workloads.{decorator}("mine")')
