"""Modbus, with pymodbus for requests and framing but not its clients: see docs/modbus.md."""
