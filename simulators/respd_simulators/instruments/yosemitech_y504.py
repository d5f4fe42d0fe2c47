import struct

from respd_simulators.modbus import ILLEGAL_FUNCTION, ModbusInstrument, RefusalError, select

_WARM_UP_S = 8.0


class Y504(ModbusInstrument):
    _warm_at_s = 0.0

    def power_cycle(self) -> None:
        self._warm_at_s = self.wiring.now() + _WARM_UP_S

    def read(self, table: str, address: int, count: int) -> list[int]:
        if table != "holding":
            raise RefusalError(ILLEGAL_FUNCTION)
        wiring, measured = self.wiring, bytes(12)
        if wiring.now() >= self._warm_at_s:
            saturation = wiring.read("do", "%air", 100.0) / 100
            measured = struct.pack("<3f", wiring.temperature_c(), saturation, wiring.read("do"))
        blocks = {0x2600: measured, 0x0700: bytes([2, 0, 5, 7]), 0x0900: b"\0YL0114010022\0"}
        registers = {
            start + at // 2: int.from_bytes(data[at : at + 2])
            for start, data in blocks.items()
            for at in range(0, len(data), 2)
        }
        return select(registers, address, count)


INSTRUMENT = Y504
