"""A stretch of stored data, thinned for drawing. Its cost does not grow with the stretch."""

import json
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from respd.errors import RespdError
from respd.records import Record
from respd.store.database import FILE_NAME

MOST_SAMPLES, MOST_RATES, MOST_OTHERS = 4000, 1200, 300

_SAMPLES = """SELECT time_s, body FROM samples
    WHERE respirometer = ? AND time_s >= ? AND time_s < ? ORDER BY time_s LIMIT ?"""
_RECORDS = "SELECT body FROM records WHERE respirometer = ? AND time >= ? AND time < ?"
_RATES = f"{_RECORDS} AND type = 'rate' ORDER BY time LIMIT ?"
_OTHERS = f"{_RECORDS} AND type != 'rate' ORDER BY time DESC LIMIT ?"
# Uneven steps, so that thinning cannot fall into step with a cycle.
_GOLDEN = 0.6180339887


def read_history(
    folder: Path, name: str, from_s: float, to_s: float, label: Callable[[float], str]
) -> Record:
    """Times are on the monotonic axis, and `label` turns them into the records' times."""
    try:
        uri = f"{(folder / FILE_NAME).absolute().as_uri()}?mode=ro"
        with closing(sqlite3.connect(uri, uri=True, timeout=1.0)) as connection:

            def pick(
                query: str, axis: Callable[[float], object], most: int
            ) -> tuple[list[tuple[object, ...]], bool]:
                rows = connection.execute(
                    query, (name, axis(from_s), axis(to_s), most + 1)
                ).fetchall()
                if len(rows) <= most:
                    return rows, False
                step_s = (to_s - from_s) / most
                edges = [axis(from_s + (n + n * _GOLDEN % 1) * step_s) for n in range(most)]
                spans = zip(edges, [*edges[1:], axis(to_s)], strict=True)
                return [
                    row for span in spans for row in connection.execute(query, (name, *span, 1))
                ], True

            samples, is_thinned = pick(_SAMPLES, float, MOST_SAMPLES)
            rates, has_fewer_rates = pick(_RATES, label, MOST_RATES)
            others = connection.execute(_OTHERS, (name, label(from_s), label(to_s), MOST_OTHERS))
            return {
                "is_thinned": is_thinned or has_fewer_rates,
                "samples": [
                    {"clock_s": time_s, **json.loads(str(body))} for time_s, body in samples
                ],
                "rates": [json.loads(str(body)) for (body,) in rates],
                "others": [json.loads(body) for (body,) in others],
            }
    except (sqlite3.Error, json.JSONDecodeError) as error:
        raise RespdError(f"the history cannot be read: {error}") from None
