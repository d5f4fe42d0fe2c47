"""Describes how a simulated rig differs from its config on purpose, as a real one may."""

from pydantic import Field

from respd_simulators.plant import Table


class DeviceMistakes(Table):
    """How one instrument is really set, or what is wrong with it."""

    baud: int | None = Field(None, gt=0, description="The device's real baud rate.")
    address: int | None = Field(None, ge=1, le=255, description="The device's real address.")
    order: str | None = Field(
        None, pattern="^(ABCD|CDAB|BADC|DCBA)$", description="The real byte order of its floats."
    )
    do_unit: str | None = Field(None, description="The real unit of its DO, such as `%air`.")
    cap_off: bool = Field(False, description="The probe's cap is off.")
    on_hold: bool = Field(False, description="It holds its value, as during cleaning.")


class Mistakes(Table):
    """The table `mistakes` under `[simulation.NAME]`."""

    inverted: list[str] = Field(
        [], description="Outputs that work the other way round from what the config says."
    )
    swapped: list[str] = Field(
        [], max_length=2, description="Two outputs, each of which switches the other's load."
    )
    unconnected: list[str] = Field([], description="Outputs that switch nothing.")
    devices: dict[str, DeviceMistakes] = Field(
        {}, description="A table of the keys below for each device that is set wrongly."
    )
