"""A whole simulated rig for a config: its plants, its instruments and its buses."""

import asyncio
import importlib
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Any

from respd_simulators.instrument import Instrument
from respd_simulators.plant import Plant, Scenario
from respd_simulators.ports import Line, SimulationError, serve_pty, serve_tcp
from respd_simulators.wiring import Wiring

_CATCH_UP_S = 1.0

Tables = Mapping[str, Mapping[str, Any]]


def _plant_type(principle: str) -> type[Plant[Any]]:
    plant: type[Plant[Any]] = importlib.import_module(f"{__package__}.plants.{principle}").PLANT
    return plant


def scenario_type(principle: str) -> type[Scenario]:
    return _plant_type(principle).scenario_type


def _instrument_type(device: str, driver: str) -> type[Instrument]:
    try:
        module = importlib.import_module(f"{__package__}.instruments.{driver.replace('-', '_')}")
    except ModuleNotFoundError:
        raise SimulationError(f"devices.{device}.driver: {driver} has no simulator") from None
    instrument: type[Instrument] = module.INSTRUMENT
    return instrument


class Rig:
    """`config` has the validated tables, with defaults.

    `now` counts simulated seconds from 0, at `speed` times the pace of the event loop.
    """

    def __init__(
        self, config: Mapping[str, Tables], now: Callable[[], float], speed: float = 1.0
    ) -> None:
        self._buses = config["buses"]
        self._now = now
        self.plants: dict[str, Plant[Any]] = {}
        wirings = {name: Wiring(now, speed) for name in config["devices"]}
        for name, table in config["respirometers"].items():
            plant_type = _plant_type(table["principle"])
            scenario = plant_type.scenario_type(**config["simulation"].get(name, {}))
            self.plants[name] = plant = plant_type(table, scenario)
            roles = dict(table["signals"])
            if stirrer := config.get("vessels", {}).get(name, {}).get("stirrer"):
                roles["stirrer"] = stirrer
            for role, pump in config.get("pumps", {}).items():
                if pump["respirometer"] == name:
                    roles[role], sign = pump["output"], 1 if pump["direction"] == "in" else -1
                    plant.pump_flows[role] = sign * pump["flow_ml_min"] / 60_000
            for role, wired_to in roles.items():
                device, _, channel = wired_to.partition(".")
                wirings[device].roles.setdefault(channel, []).append((plant, role))
        self.instruments = {
            name: _instrument_type(name, table["driver"])(table, wirings[name])
            for name, table in config["devices"].items()
        }
        self.lines = {
            name: Line(
                table["protocol"],
                [i for i in self.instruments.values() if i.settings["bus"] == name],
            )
            for name, table in self._buses.items()
        }

    @asynccontextmanager
    async def serve(self) -> AsyncIterator[dict[str, dict[str, Any]]]:
        """Serve each bus where its table says, and yield the keys that locate it."""
        places: dict[str, dict[str, Any]] = {}
        async with AsyncExitStack() as stack:
            for name, table in self._buses.items():
                try:
                    if "path" in table:
                        pty = serve_pty(self.lines[name], Path(table["path"]))
                        await stack.enter_async_context(pty)
                        places[name] = {"path": table["path"]}
                    else:
                        server = serve_tcp(self.lines[name], table["host"], table["port"])
                        port = await stack.enter_async_context(server)
                        places[name] = {"host": table["host"], "port": port}
                except SimulationError as error:
                    raise SimulationError(f"buses.{name}.{error}") from None
            catching_up = asyncio.create_task(self._keep_up())
            try:
                yield places
            finally:
                catching_up.cancel()
                await asyncio.wait([catching_up])

    async def _keep_up(self) -> None:
        """Otherwise the first read after an idle night would take longer than its timeout."""
        while True:
            await asyncio.sleep(_CATCH_UP_S)
            for plant in self.plants.values():
                plant.advance(self._now())
