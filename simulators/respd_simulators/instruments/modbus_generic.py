"""A device with exactly the registers that its config table maps."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from respd_simulators.modbus import (
    ILLEGAL_ADDRESS,
    ModbusInstrument,
    RefusalError,
    select,
    shuffled,
    words_of,
)

Channel = Mapping[str, Any]


def _width(channel: Channel) -> int:
    return 2 if channel["table"] in ("input", "holding") and "32" in channel["type"] else 1


def _to_words(value: float, channel: Channel) -> list[int]:
    if channel["table"] in ("coil", "discrete"):
        return [int(bool(value))]
    number = (value - channel["offset"]) / channel["scale"]
    return words_of(number, channel["type"], channel["order"])


def _from_words(words: Sequence[int], channel: Channel) -> float:
    if channel["table"] == "coil":
        return words[0]
    data = b"".join(word.to_bytes(2) for word in shuffled(words, channel["order"]))
    number = (
        struct.unpack(">f", data)[0]
        if channel["type"] == "float32"
        else int.from_bytes(data, signed=channel["type"].startswith("int"))
    )
    return float(number * channel["scale"] + channel["offset"])


class GenericDevice(ModbusInstrument):
    def read(self, table: str, address: int, count: int) -> list[int]:
        words: dict[int, int] = {}
        for name, channel in self._touched(table, address, count):
            value = self.wiring.read(name, channel["unit"])
            words.update(enumerate(_to_words(value, channel), channel["register"]))
        return select(words, address, count)

    def write(self, table: str, address: int, values: Sequence[int]) -> None:
        touched = dict(self._touched(table, address, len(values)))
        places = [c["register"] + word for c in touched.values() for word in range(_width(c))]
        if set(places) != set(range(address, address + len(values))):
            raise RefusalError(ILLEGAL_ADDRESS)
        for name, channel in touched.items():
            words = values[channel["register"] - address :][: _width(channel)]
            self.wiring.write(name, _from_words(words, channel))

    def _touched(self, table: str, address: int, count: int) -> Iterator[tuple[str, Channel]]:
        for name, channel in self.settings["channels"].items():
            start = channel["register"]
            if channel["table"] == table and address - _width(channel) < start < address + count:
                yield name, channel


INSTRUMENT = GenericDevice
