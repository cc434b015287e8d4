"""The figures of a report, one function each. They load on first use."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("__") and name != "__all__":
        raise AttributeError(name)
    return getattr(import_module("ranndy_app.plots"), name)


def __dir__() -> list[str]:
    return __getattr__("__all__")
