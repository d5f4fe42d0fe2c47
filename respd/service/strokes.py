"""Gets one dose out of a pump, and finds out how much came."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from respd.clock import Clock
from respd.service.hardware import Hardware
from respd.service.outputs import OutputError, Outputs
from respd.settings.pumps import PumpSettings
from respd.tasks import wait_for_event
from respd_drivers.base import DeviceError, RefusedError
from respd_drivers.driver import Dispenser

# These are real seconds, however fast the clock runs.
_POLL_S = 0.5
_START_UP_S = 5.0
# A poll that times out must not hold up the write that ends a timed dose.
_LAST_POLL_S = 2.5
_SWITCHING_S = 0.3


@dataclass(frozen=True)
class Outcome:
    """What was pumped, before calibration. `None` means that it cannot be known."""

    nominal_ml: float | None
    trouble: str = ""


@dataclass(frozen=True)
class Stroke:
    pump: PumpSettings
    hardware: Hardware
    outputs: Outputs
    clock: Clock
    aborted: asyncio.Event
    on_start: Callable[[], None]

    async def deliver(self, nominal_ml: float) -> Outcome:
        duration_s = 60 * nominal_ml / self.pump.flow_ml_min
        dispenser = self.hardware.dispenser(self.pump.output)
        try:
            if dispenser:
                await dispenser.arm(nominal_ml)
            if self.aborted.is_set():
                return Outcome(0.0, "it was stopped before it began")
            if dispenser:
                return await self._dispense(dispenser, duration_s)
            return await self._time(duration_s)
        except (OutputError, DeviceError) as error:  # raised only before anything is started
            return Outcome(0.0, str(error))

    async def _dispense(self, dispenser: Dispenser, duration_s: float) -> Outcome:
        output = self.pump.output
        longest_s = 2 * duration_s + _START_UP_S * self.clock.speed
        lost = await self.outputs.start_dose(output, longest_s, dispenser.fire)
        if not isinstance(lost, RefusedError):
            # With the reply lost it is not sent again: the pump's own count tells what happened.
            self.on_start()
            while await self._goes_on(_POLL_S) and await self._read() != 0:
                continue
        problems = await self.outputs.make_safe([output])
        trouble = [str(lost)] if lost else ["it was stopped"] if self.aborted.is_set() else []
        if output in self.outputs.overran:
            trouble.append("it did not finish in time")
        try:
            nominal_ml = None if problems else await dispenser.delivered_ml()
        except DeviceError as error:
            nominal_ml, problems = None, [str(error)]
        if isinstance(lost, RefusedError):
            nominal_ml = 0.0
        return Outcome(nominal_ml, "; ".join(trouble + problems))

    async def _time(self, duration_s: float) -> Outcome:
        output, clock = self.pump.output, self.clock
        slack_s = max(_SWITCHING_S * clock.speed, 0.02 * duration_s)
        switch_on = partial(self.hardware.write, output, 1, duration_s)
        lost = await self.outputs.start_dose(output, duration_s + 2 * slack_s, switch_on)
        began_s, trouble = clock.now(), str(lost or "")
        if not lost:
            self.on_start()
            trouble = await self._watch_relay(began_s + duration_s)
        problems = await self.outputs.make_safe([output])
        on_s = clock.now() - began_s
        if on_s > duration_s + slack_s:
            problems.append(f"it was switched off {on_s - duration_s:.1f} s late")
        if trouble or problems:
            return Outcome(None, "; ".join(filter(None, [trouble, *problems])))
        stopped = "it was stopped" if self.aborted.is_set() else ""
        return Outcome(on_s / 60 * self.pump.flow_ml_min, stopped)

    async def _watch_relay(self, end_s: float) -> str:
        """Wait for the end of a timed dose, and say what went wrong meanwhile."""
        while (left_s := self.clock.real_seconds_until(end_s)) > _LAST_POLL_S:
            if self.outputs.reads_back(self.pump.output) and await self._read() == 0:
                return "" if self.aborted.is_set() else "its relay was found off"
            if not await self._goes_on(_POLL_S):
                return ""
        await self._goes_on(left_s)
        return ""

    async def _goes_on(self, wait_s: float) -> bool:
        """Wait, unless the dose is stopped by a command, a fault or the guard."""
        stopped = await wait_for_event(self.aborted, wait_s)
        return not stopped and self.outputs.guard.value(self.pump.output) == 1

    async def _read(self) -> float | None:
        return (await self.hardware.read([self.pump.output], None))[self.pump.output].value
