"""Keeps what operators have decided beside the database, where a restore does not undo it."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

DECISIONS_NAME = "respd.decisions"
# The beginnings of the keys of `state` that only a command changes.
_DECIDED = ("mode/", "loop/", "settings/", "calibrations/")


def decisions_among(state: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in state.items() if key.startswith(_DECIDED)}


def write_decisions(folder: Path, decisions: Mapping[str, Any]) -> None:
    """The database has them too, so a failure here costs only the second copy."""
    draft = folder / f"{DECISIONS_NAME}.new"
    with suppress(OSError):
        with draft.open("w") as file:
            json.dump(decisions, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(folder / DECISIONS_NAME)


def read_decisions(folder: Path) -> dict[str, Any]:
    try:
        return decisions_among(json.loads((folder / DECISIONS_NAME).read_bytes()))
    except (OSError, ValueError, AttributeError):
        return {}
