"""Frames from the Modbus application protocol specification and from instruments' manuals."""

import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from respd_drivers.base import GarbledError
from respd_drivers.modbus import numbers, requests
from respd_drivers.modbus.frames import (
    find_rtu_reply,
    rtu_frame,
    take_tcp_reply,
    tcp_frame,
)

HEX = bytes.fromhex
KELLER = requests.read("holding", 2, 2)
KELLER_REPLY = HEX("01 03 04 3F 75 F0 7B E3 DE")


@pytest.mark.parametrize(
    ("request_", "sent", "reply", "data"),
    [
        (requests.read("coil", 19, 19), "01 0013 0013", "01 03 CD6B05", "CD6B05"),
        (requests.read("discrete", 196, 22), "02 00C4 0016", "02 03 ACDB35", "ACDB35"),
        (requests.read("holding", 107, 3), "03 006B 0003", "03 06 022B00000064", "022B00000064"),
        (requests.read("input", 8, 1), "04 0008 0001", "04 02 000A", "000A"),
        (requests.write_coil(172, True), "05 00AC FF00", "05 00AC FF00", ""),
        (requests.write_registers(1, [3]), "06 0001 0003", "06 0001 0003", ""),
        (requests.write_registers(1, [10, 258]), "10 0001 0002 04 000A0102", "10 0001 0002", ""),
    ],
)
def test_the_specifications_examples(request_, sent, reply, data):
    assert request_.pdu == HEX(sent)
    assert request_.fits(HEX(reply))
    assert not request_.fits(HEX(reply) + b"\0")
    assert request_.data(1, HEX(reply)) == HEX(data)


@pytest.mark.parametrize("before", [b"", b"\0", b"\x01\x03\x04", HEX("01 03 0002 0002 65CB")])
@pytest.mark.parametrize("after", [b"", b"\xff\x01\x83"])
def test_an_rtu_reply_is_found_only_once_whole_whatever_surrounds_it(before, after):
    assert rtu_frame(1, KELLER.pdu) == HEX("01 03 0002 0002 65CB")
    stream = before + KELLER_REPLY + after
    for length in range(len(stream) + 1):
        whole = length >= len(before + KELLER_REPLY)
        assert find_rtu_reply(stream[:length], 1, KELLER) == (KELLER_REPLY[1:-2] if whole else None)


def test_no_flipped_bit_and_no_other_request_or_unit_passes():
    for bit in range(8 * len(KELLER_REPLY)):
        damaged = (int.from_bytes(KELLER_REPLY) ^ 1 << bit).to_bytes(len(KELLER_REPLY))
        assert find_rtu_reply(damaged, 1, KELLER) is None
    assert find_rtu_reply(KELLER_REPLY, 2, KELLER) is None
    assert find_rtu_reply(KELLER_REPLY, 1, requests.read("holding", 2, 1)) is None
    assert find_rtu_reply(HEX("01 05 0000 FF00 8C3A"), 1, requests.write_coil(0, False)) is None


def test_a_tcp_reply_is_matched_by_its_transaction_a_byte_at_a_time():
    request = requests.read("holding", 0, 2)
    assert tcp_frame(1, 1, request.pdu) == HEX("0001 0000 0006 01 03 0000 0002")
    stream = HEX("0009 0000 0007 01 03 04 00000000") + HEX("0001 0000 0007 01 03 04 86A00001")
    received, found = bytearray(), []
    for byte in stream:
        received.append(byte)
        found.append(take_tcp_reply(received, 1, 1, request))
    assert found == [None] * (len(stream) - 1) + [HEX("03 04 86A00001")]


@given(st.binary(max_size=300), st.binary(max_size=12))
def test_any_bytes_give_a_fitting_reply_or_none(noise, pdu):
    reply = find_rtu_reply(noise + rtu_frame(1, pdu), 1, KELLER)
    assert reply is None or KELLER.fits(reply)
    for stream in (noise, tcp_frame(1, 1, pdu) + noise):
        try:
            reply = take_tcp_reply(bytearray(stream), 1, 1, KELLER)
        except GarbledError:
            continue
        assert reply is None or KELLER.fits(reply)


@pytest.mark.parametrize(
    ("wire", "kind", "order", "value"),
    [
        ("3F75F07B", "float32", "ABCD", 0.9607007),
        ("7BC441A8", "float32", "CDAB", 21.060432),
        ("0000A441", "float32", "DCBA", 20.5),
        ("A4410000", "float32", "BADC", 20.5),
        ("410428F6", "float32", "ABCD", 8.26),
        ("86A00001", "uint32", "CDAB", 100000),
        ("FEFFFFFF", "int32", "DCBA", -2),
        ("FF38", "int16", "ABCD", -200),
        ("FF38", "uint16", "CDAB", 65336),
        ("38FF", "int16", "BADC", -200),
    ],
)
def test_numbers_both_ways(wire, kind, order, value):
    assert numbers.decode(HEX(wire), kind, order) == value
    registers = numbers.encode(value, kind, order)
    assert struct.pack(f">{len(registers)}H", *registers) == HEX(wire)


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        (65536, "uint16"),
        (-1, "uint32"),
        (1.5, "int16"),
        (4e9 + 0.5, "uint32"),
        (1e39, "float32"),
        (math.nan, "float32"),
    ],
)
def test_a_value_that_does_not_fit_is_refused(value, kind):
    with pytest.raises(ValueError, match="does not fit"):
        numbers.encode(value, kind)


@given(st.floats(width=32, allow_nan=False))
def test_shortening_a_float_never_changes_it(value):
    packed = struct.pack(">f", value)
    assert struct.pack(">f", numbers.decode(packed, "float32")) == packed
