"""Requests as frames, and replies found again among whatever bytes arrive. No I/O."""

import struct

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from respd_drivers.base import GarbledError
from respd_drivers.modbus.requests import Request

_RTU = FramerRTU(DecodePDU(is_server=False))
_TCP = FramerSocket(DecodePDU(is_server=False))
_TCP_HEADER = struct.Struct(">HHHB")
_LONGEST_PDU = 253


def rtu_frame(unit: int, pdu: bytes) -> bytes:
    return _RTU.encode(pdu, unit, 0)


def find_rtu_reply(received: bytes, unit: int, request: Request) -> bytes | None:
    """The PDU of the first whole, sound reply to this request. Other bytes are passed over."""
    found = []
    for start, length in request.reply_shapes():
        at = -1
        while (at := received.find(bytes([unit]) + start, at + 1)) >= 0:
            pdu = received[at + 1 : at + 1 + length]
            if received[at : at + length + 3] == rtu_frame(unit, pdu) and len(pdu) == length:
                found.append((at, pdu))
    return min(found)[1] if found else None


def is_whole_rtu_reply(received: bytes, unit: int, request: Request) -> bool:
    """Whether these bytes start like the reply and are as long, whatever their CRC."""
    return any(
        received.startswith(bytes([unit]) + start) and len(received) == length + 3
        for start, length in request.reply_shapes()
    )


def tcp_frame(transaction: int, unit: int, pdu: bytes) -> bytes:
    return _TCP.encode(pdu, unit, transaction)


def take_tcp_reply(
    received: bytearray, transaction: int, unit: int, request: Request
) -> bytes | None:
    """Consume whole frames up to the reply with this transaction id, and return its PDU."""
    while len(received) >= _TCP_HEADER.size:
        answered, protocol, length, sender = _TCP_HEADER.unpack_from(received)
        if protocol != 0 or not 2 <= length <= _LONGEST_PDU + 1:
            raise GarbledError("the reply is not Modbus TCP; is the protocol modbus-rtu-over-tcp?")
        end = _TCP_HEADER.size - 1 + length
        if len(received) < end:
            break
        pdu = bytes(received[_TCP_HEADER.size : end])
        del received[:end]
        if answered == transaction:
            if sender != unit:
                raise GarbledError(f"unit {sender} answered a request to unit {unit}")
            if not request.fits(pdu):
                raise GarbledError(f"the reply {pdu[:16].hex(' ')} does not fit the request")
            return pdu
    return None
