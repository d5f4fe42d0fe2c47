"""Lays out the manual's generated tables in Markdown."""

import json
import typing

from pydantic import BaseModel

BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
# A bound this large only keeps absurd values out, and tells a reader nothing.
HUGE = 1e6


def code(names):
    return ", ".join(f"`{name}`" for name in names)


def table(headings, rows):
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows]
    return "\n".join([f"| {' | '.join(headings)} |", "|---" * len(headings) + "|", *lines])


def settings_table(model, base=BaseModel):
    """List a model's keys, except those that it shares with `base`. It is empty if none is left."""
    shared = base.model_fields
    rows = [
        [f"`{field.alias or key}`", _default(field), _allowed(field), str(field.description)]
        for key, field in model.model_fields.items()
        if key not in shared or repr(field) != repr(shared[key])
    ]
    return table(["Key", "Default", "Allowed", "Meaning"], rows) if rows else ""


def _default(field):
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value in (None, []) or isinstance(value, BaseModel | dict):
        return ""
    return f"`{json.dumps(value, ensure_ascii=False)}`"


def _allowed(field):
    for annotation in (field.annotation, *typing.get_args(field.annotation)):
        if typing.get_origin(annotation) is typing.Literal:
            return code(typing.get_args(annotation))
    return ", ".join(
        f"{sign} {getattr(constraint, bound):g}"
        for constraint in field.metadata
        for bound, sign in BOUNDS.items()
        if getattr(constraint, bound, None) is not None and abs(getattr(constraint, bound)) < HUGE
    )
