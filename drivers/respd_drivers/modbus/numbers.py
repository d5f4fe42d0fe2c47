"""Converts between numbers and Modbus registers, in any byte order."""

import math
import struct
from typing import Literal, get_args

NumberType = Literal["int16", "uint16", "int32", "uint32", "float32"]
# The bytes as they come on the wire, where A is the most significant.
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]
ORDERS: tuple[Order, ...] = get_args(Order)

_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


def register_count(kind: NumberType) -> int:
    """Return how many 16-bit registers a number of this type takes."""
    return struct.calcsize(_FORMATS[kind]) // 2


def _reordered(data: bytes, order: Order) -> bytes:
    """Convert between wire order and big-endian, either way. One register only swaps bytes."""
    places = ["ABCD".index(letter) for letter in order]
    return bytes(data[place] for place in places if place < len(data))


def decode(data: bytes, kind: NumberType, order: Order = "ABCD") -> float:
    """Return the number that these bytes from the wire stand for."""
    packed = _reordered(data, order)
    value: float = struct.unpack(_FORMATS[kind], packed)[0]
    if kind == "float32" and abs(value) < 1e38:
        # The shortest decimal that is this float32: 8.26, not 8.260000228881836.
        shortened = (float(f"{value:.{digits}g}") for digits in range(6, 10))
        return next(short for short in shortened if struct.pack(">f", short) == packed)
    return value


def encode(value: float, kind: NumberType, order: Order = "ABCD") -> list[int]:
    """Return the registers for a value, or raise `ValueError`. Nothing is clamped or wrapped."""
    try:
        if not math.isfinite(value):
            raise OverflowError
        if kind != "float32" and not math.isclose(value, round(value), rel_tol=0, abs_tol=1e-5):
            raise OverflowError
        packed = struct.pack(_FORMATS[kind], value if kind == "float32" else round(value))
    except (struct.error, OverflowError):
        raise ValueError(f"{value:g} does not fit into {kind}") from None
    return to_registers(packed, order)


def to_registers(packed: bytes, order: Order) -> list[int]:
    """Return the registers that carry a number's big-endian bytes in this order."""
    return list(struct.unpack(f">{len(packed) // 2}H", _reordered(packed, order)))
