"""Whole buses against scripted bytes."""

import asyncio
import json
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from respd.tasks import background
from respd_drivers.base import DeviceError
from respd_drivers.catalog import bus_types
from respd_drivers.links import Link
from respd_drivers.modbus import requests
from tests.support.virtual_time import run_virtual

HEX = bytes.fromhex
TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
DELIVERIES = {
    "whole": lambda reply: [reply],
    "a byte at a time": lambda reply: [bytes([byte]) for byte in reply],
    "with trailing junk": lambda reply: [reply + b"\xff\x00\x01"],
}


def converse(protocol, unit, request, chunks):
    """What the bus sent, and the data that it returned or its error's flag."""
    sent = []

    async def open_link():
        def write(data):
            sent.append(data)
            for place, chunk in enumerate(chunks):
                asyncio.get_running_loop().call_later(0.001 * place, link.feed, chunk)

        link = Link(write, lambda: None)
        return link

    async def scenario():
        kind = bus_types()[protocol]
        settings = kind.settings_type(protocol=protocol, host="127.0.0.1", port=0)
        bus = kind("line", settings, open_link)
        async with background(bus.run()):
            try:
                return await bus.ask(unit, request)
            except DeviceError as error:
                return error.flag

    return sent, run_virtual(scenario())


def request_like(pdu):
    function, address, number = struct.unpack_from(">BHH", pdu)
    if function in TABLES:
        return requests.read(TABLES[function], address, number)
    if function == 6:
        return requests.write_registers(address, [number])
    if function == 16:
        return requests.write_registers(address, struct.unpack(f">{number}H", pdu[6:]))
    if number in (0, 0xFF00):
        return requests.write_coil(address, bool(number))
    return requests.Request(pdu, pdu, is_write=True)  # a relay board's own use of function 5


@pytest.mark.parametrize("delivery", DELIVERIES)
def test_the_modbus_frames_of_instruments_manuals(data, delivery):
    frames = json.loads((data.parent / "instrument-frames.json").read_text(encoding="utf-8"))
    frames = [f for f in frames if f["encoding"] == "hex" and f["device"] != "new-era-ne1000"]
    assert len(frames) >= 30
    for frame in frames:
        asked, reply = HEX(frame["request"]), HEX(frame["reply"])
        if frame["device"] == "adam-6000":  # a new bus starts at transaction 1
            asked, reply = b"\0\1" + asked[2:], b"\0\1" + reply[2:]
            protocol, body = "modbus-tcp", slice(6, None)
        else:
            protocol, body = "modbus-rtu-over-tcp", slice(-2)
        request = request_like(asked[body][1:])
        expected = b"" if request.is_write else reply[body][3:]
        if code := frame["decoded"].get("exception"):
            expected = f"modbus_exception_{code}"
        outcome = converse(protocol, asked[body][0], request, DELIVERIES[delivery](reply))
        assert outcome == ([asked], expected), frame["what"]


@pytest.mark.parametrize(
    "reply",
    ["0001 0000 0005 02 03 02 0007", "0001 0000 0005 01 04 02 0007", "0001 0000 0004 01 03 01 07"],
    ids=["unit", "function", "length"],
)
def test_a_tcp_reply_with_the_right_transaction_must_still_fit(reply):
    assert converse("modbus-tcp", 1, requests.read("holding", 0, 1), [HEX(reply)])[1] == "garbled"


def test_an_echo_and_a_stray_zero_do_not_add_up_to_a_reading():
    """At register 0x0400 they have the shape of the reply, and a sound CRC."""
    chunks = [HEX("01 03 0400 0002 C53B 00"), HEX("01 03 04 3F75F07B E3DE")]
    outcome = converse("modbus-rtu-over-tcp", 1, requests.read("holding", 0x400, 2), chunks)
    assert outcome == ([chunks[0][:-1]], HEX("3F75F07B"))


@pytest.mark.parametrize("protocol", ["modbus-tcp", "modbus-rtu-over-tcp"])
@given(chunks=st.lists(st.binary(min_size=1, max_size=80), max_size=6))
def test_no_bytes_crash_or_hang_a_bus(protocol, chunks):
    sent, outcome = converse(protocol, 1, requests.read("holding", 0, 2), chunks)
    assert len(sent) == 1
    assert outcome in ("timeout", "garbled")
