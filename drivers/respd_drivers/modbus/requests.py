"""Modbus requests, and the one shape that the reply to each can have."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from pymodbus.pdu import ModbusPDU, bit_message, register_message

from respd_drivers.base import NoReplyError, RefusedError

Table = Literal["coil", "discrete", "input", "holding"]
BIT_TABLES = ("coil", "discrete")

_READS: dict[Table, type[ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "acknowledged, but not done yet",
    6: "device busy",
    10: "gateway has no path",
}
_GATEWAY_TARGET_SILENT = 11


class ExceptionReplyError(RefusedError):
    def __init__(self, unit: int, code: int) -> None:
        super().__init__(
            f"unit {unit} answered exception {code} ({_EXCEPTIONS.get(code, 'unknown')})"
        )
        self.code = code
        self.flag = f"modbus_exception_{code}"


@dataclass(frozen=True)
class Request:
    """`pdu` is the function code and data. A good reply is `reply_start` and `data_bytes` more."""

    pdu: bytes
    reply_start: bytes
    data_bytes: int = 0
    is_write: bool = False

    def reply_shapes(self) -> tuple[tuple[bytes, int], ...]:
        """The start and the length of a good reply, and of an exception reply."""
        good = (self.reply_start, len(self.reply_start) + self.data_bytes)
        return good, (bytes([self.pdu[0] | 0x80]), 2)

    def fits(self, reply: bytes) -> bool:
        return any(reply.startswith(s) and len(reply) == n for s, n in self.reply_shapes())

    def data(self, unit: int, reply: bytes) -> bytes:
        """The data of a reply that fits."""
        if not reply[0] & 0x80:
            return reply[len(self.reply_start) :]
        if reply[1] == _GATEWAY_TARGET_SILENT:
            raise NoReplyError(f"the gateway had no reply from unit {unit}")
        raise ExceptionReplyError(unit, reply[1])


def _encoded(request: ModbusPDU) -> bytes:
    return bytes([request.function_code]) + request.encode()


def read(table: Table, address: int, count: int) -> Request:
    pdu = _encoded(_READS[table](address=address, count=count))
    data_bytes = (count + 7) // 8 if table in BIT_TABLES else 2 * count
    return Request(pdu, bytes([pdu[0], data_bytes]), data_bytes)


def write_coil(address: int, on: bool) -> Request:
    pdu = _encoded(bit_message.WriteSingleCoilRequest(address=address, bits=[on]))
    return Request(pdu, pdu, is_write=True)


def write_registers(address: int, values: Sequence[int]) -> Request:
    """Function 6 for one register, and 16 for more."""
    kind = (
        register_message.WriteSingleRegisterRequest
        if len(values) == 1
        else register_message.WriteMultipleRegistersRequest
    )
    pdu = _encoded(kind(address=address, registers=list(values)))
    return Request(pdu, pdu[:5], is_write=True)
