"""The examples of the Modbus application protocol specification, from the server's side."""

import pytest

from respd_simulators.modbus import ModbusInstrument, crc
from respd_simulators.wiring import Wiring

HEX = bytes.fromhex


def bits(text):
    return [int(bit) for bit in text.replace(" ", "")]


HELD = {
    ("coil", 19, 19): bits("10110011 11010110 101"),
    ("discrete", 196, 22): bits("00110101 11011011 101011"),
    ("holding", 107, 3): [555, 0, 100],
    ("input", 8, 1): [10],
}
EXAMPLES = [
    ("01 0013 0013", "01 03 CD6B05", None),
    ("02 00C4 0016", "02 03 ACDB35", None),
    ("03 006B 0003", "03 06 022B00000064", None),
    ("04 0008 0001", "04 02 000A", None),
    ("05 00AC FF00", "05 00AC FF00", ("coil", 172, [1])),
    ("06 0001 0003", "06 0001 0003", ("holding", 1, [3])),
    ("0F 0013 000A 02 CD01", "0F 0013 000A", ("coil", 19, bits("10110011 10"))),
    ("10 0001 0002 04 000A0102", "10 0001 0002", ("holding", 1, [10, 258])),
    ("03 0000 007E", "83 03", None),
    ("05 0000 1234", "85 03", None),
    ("08 0000 A537", "88 01", None),
]


class Example(ModbusInstrument):
    written = None

    def read(self, table, address, count):
        return HELD[table, address, count]

    def write(self, table, address, values):
        self.written = (table, address, list(values))


def framed(protocol, pdu, unit=1):
    body = bytes([unit]) + HEX(pdu)
    if protocol == "modbus-tcp":
        return HEX("1234 0000") + len(body).to_bytes(2) + body
    return body + crc(body)


def served(protocol, chunks):
    unit, replies = Example({"address": 1}, Wiring(lambda: 0.0)), []
    hear = Example.connect(protocol, [unit], replies.append)
    for chunk in chunks:
        hear(chunk)
    return replies, unit.written


def test_the_crc_has_its_catalogued_check_value():
    assert crc(b"123456789") == HEX("374B")


@pytest.mark.parametrize("protocol", ["modbus-tcp", "modbus-rtu"])
@pytest.mark.parametrize(("asked", "reply", "written"), EXAMPLES)
async def test_whole_a_byte_at_a_time_and_with_trailing_junk(protocol, asked, reply, written):
    frame = framed(protocol, asked)
    for chunks in ([frame], [bytes([byte]) for byte in frame], [frame + b"\xff\0\1"]):
        assert served(protocol, chunks) == ([framed(protocol, reply)], written)


async def test_rtu_is_silent_for_an_unknown_unit_and_a_bad_crc():
    good = framed("modbus-rtu", "05 00AC FF00")
    for frame in (framed("modbus-rtu", "05 00AC FF00", unit=2), good[:-1] + bytes([good[-1] ^ 1])):
        assert served("modbus-rtu", [frame]) == ([], None)
