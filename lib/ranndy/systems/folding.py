"""The released name of the stand-in proteins, whose code lies with the paper's scripts."""

import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from typing import Any

from ranndy.locations import SCRIPTS


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    if "stand_ins" not in sys.modules:  # this package alone, and not the whole folder of scripts
        spec = PathFinder.find_spec("stand_ins", [str(SCRIPTS / "paper")])
        assert spec is not None
        sys.modules["stand_ins"] = module_from_spec(spec)
    return getattr(import_module("stand_ins.folding"), name)
