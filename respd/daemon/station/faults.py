"""Finds the faults of one respirometer's signals and outputs, and raises their alarms."""

from collections.abc import Iterable

from respd.base.alarms import AlarmType, by_name
from respd.base.records import Alarm
from respd.clock import Clock
from respd.config import Respirometer
from respd.daemon import driver_bugs
from respd.daemon.hardware import Hardware
from respd.daemon.outputs import Outputs
from respd.daemon.station.inputs import Inputs, Poll
from respd.daemon.station.reporter import Reporter
from respd.safety.freshness import Freshness

ALARMS = by_name(
    AlarmType(
        "stale_signal",
        "A required signal has given no usable reading for `stale_s`, or is frozen. The outputs "
        "are set safe.",
        "Check the sensor, its cable and its bus. Cycling resumes by itself.",
    ),
    AlarmType(
        "output_fault",
        "A write failed or was forbidden, or an output was found switched, as after a power cut "
        "at the device. The outputs are set safe.",
        "Check the device and its bus, and that the rig is in a safe state.",
    ),
    AlarmType(
        "pump_fault",
        "A dosing pump is not confirmed off, or was found running without a command.",
        "Check the pump and its bus. It takes no dose until it is confirmed off.",
    ),
    AlarmType(
        "instrument_setup",
        "A setting in an instrument may spoil its readings.",
        "Change the instrument's set-up as the message says.",
    ),
    AlarmType(
        "output_limit",
        "`max_on_s` or `max_off_s` ended a phase of the cycle.",
        "Check why the phase takes so long, or raise the output's limit.",
    ),
    AlarmType(
        "cycle_failed",
        "One of the respirometer's tasks has a bug. The outputs are set safe.",
        "Report this as a bug.",
    ),
    AlarmType(
        "storage_failed",
        "The disk refuses writes. Cycling goes on, but no dose starts.",
        "Free or repair the disk. Until then, data is held only in memory.",
    ),
)


class FaultMonitor:
    """Says what is wrong with a respirometer's signals and outputs. `Runner` acts on it."""

    def __init__(
        self,
        respirometer: Respirometer,
        inputs: Inputs,
        hardware: Hardware,
        outputs: Outputs,
        reporter: Reporter,
        clock: Clock,
    ) -> None:
        self._signals = signals = respirometer.settings.signals
        self._inputs = inputs
        self._hardware = hardware
        self._outputs = outputs
        self._reporter = reporter
        self._clock = clock
        frozen_s = respirometer.settings.frozen_s
        self._freshness = {
            role: Freshness(respirometer.stale_s, frozen_s if s.keeps_moving else 0.0, clock.now())
            for role, s in respirometer.inputs.items()
            if s.required
        }
        # The channels behind each alarm that a driver's bug can cause.
        self._channels = {
            "stale_signal": [signals[role] for role in self._freshness],
            "output_fault": [*map(signals.__getitem__, respirometer.outputs)],
            "pump_fault": [pump.output for pump in respirometer.pumps.values()],
        }
        self._channels["output_fault"] += respirometer.accessories

    def alarm(self, name: str, message: str | None) -> None:
        """Raise an alarm, or end it if there is no message."""
        advice = ALARMS[name].advice
        devices = (channel.partition(".")[0] for channel in self._channels.get(name, ()))
        if message and self._hardware.bugs.among(devices):
            advice = driver_bugs.ADVICE
        alarm = Alarm(self._clock.now(), name, bool(message), message or "", advice)
        self._reporter.report([alarm])

    def has_all_readings(self, poll: Poll) -> bool:
        """Return whether every required signal has a usable reading in this poll."""
        return all(poll.readings[role].value is not None for role in self._freshness)

    def expect_movement_from(self, now_s: float) -> None:
        """Restart the test for frozen signals, so that no time before this counts."""
        for freshness in self._freshness.values():
            freshness.expect_movement_from(now_s)

    def stale_signals(self, poll: Poll) -> str:
        """Take a poll, and describe the required signals that can no longer be trusted."""
        problems = []
        for role, freshness in self._freshness.items():
            reading = poll.readings[role]
            cause = self._inputs.cause(role, reading) if reading.value is None else ""
            freshness.observe(poll.time_s, reading.value, cause)
            if freshness.problem:
                problems.append(f"{role} ({self._signals[role]}) {freshness.problem}")
        return "; ".join(problems)

    def output_problems(self, names: Iterable[str]) -> str:
        """Describe the outputs that are out of control, or were found switched since last asked."""
        outputs = self._outputs
        problems = [
            outputs.readback_mismatches.pop(name, None) or outputs.problems.get(name)
            for name in names
        ]
        return "; ".join(problem for problem in problems if problem)
