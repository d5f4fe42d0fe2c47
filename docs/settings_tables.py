"""Rewrites the settings tables in these pages from the pydantic models: `make docs`.

A table stands between `<!-- settings MODULE:CLASS -->` and `<!-- end -->`. Naming a second class
after `without` leaves out the keys that it has, for a base whose table stands elsewhere.
"""

import json
import pkgutil
import re
import typing
from pathlib import Path

from pydantic import BaseModel

TABLE = re.compile(r"(<!-- settings (\S+)(?: without (\S+))? -->\n).*?(<!-- end -->)", re.DOTALL)
BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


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
            return ", ".join(f"`{choice}`" for choice in typing.get_args(annotation))
    return ", ".join(
        f"{sign} {getattr(constraint, bound):g}"
        for constraint in field.metadata
        for bound, sign in BOUNDS.items()
        if getattr(constraint, bound, None) is not None
    )


def _table(match):
    opening, model, base, closing = match.groups()
    left_out = pkgutil.resolve_name(base).model_fields if base else {}
    rows = [
        f"| `{field.alias or key}` | {_default(field)} | {_allowed(field)} "
        f"| {field.description} |\n"
        for key, field in pkgutil.resolve_name(model).model_fields.items()
        if key not in left_out or repr(field) != repr(left_out[key])
    ]
    head = "| Key | Default | Allowed | Meaning |\n|---|---|---|---|\n"
    return "".join([opening, head, *rows, closing])


def refreshed(page: Path) -> str:
    return TABLE.sub(_table, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for path in Path(__file__).parent.rglob("*.md"):
        path.write_text(refreshed(path), encoding="utf-8")
