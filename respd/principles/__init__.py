"""One module per measuring principle, named as in the config and exporting `PRINCIPLE`."""

from typing import Any

from respd.errors import InputError, suggest
from respd.plugins import load_module, module_names
from respd.principles._base import (
    BAROMETER,
    CONTENTS,
    DISSOLVED_OXYGEN,
    OXYGEN_UPTAKE,
    TEMPERATURE,
    Input,
    Output,
    Principle,
    Signals,
    describe,
)

__all__ = [
    "BAROMETER",
    "CONTENTS",
    "DISSOLVED_OXYGEN",
    "OXYGEN_UPTAKE",
    "TEMPERATURE",
    "Input",
    "Output",
    "Principle",
    "Signals",
    "describe",
    "find_principle",
    "principle_names",
]


def principle_names() -> list[str]:
    return module_names(__name__)


def find_principle(name: str) -> Principle[Any]:
    known = principle_names()
    if name not in known:
        raise InputError(f"unknown principle {name!r}; {suggest(name, known)}")
    principle: Principle[Any] = load_module(__name__, name).PRINCIPLE
    return principle
