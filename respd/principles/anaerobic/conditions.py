"""A meter's readings, each with the temperature and the air pressure at its time."""

from dataclasses import dataclass, field, replace

from respd.base.samples import Sample
from respd.physics.units import DAY_S, HOUR_S
from respd.principles.anaerobic.settings import AnaerobicSettings
from respd.principles.common.settings import ASSUMED_TEMPERATURE_C

# Each slow signal, and how long it may go unread before that is flagged.
_HOLDS_FOR_S = {"temperature_c": HOUR_S, "barometer_hpa": 6 * HOUR_S, "methane_fraction": 7 * DAY_S}


@dataclass(frozen=True)
class Reading:
    """A meter's count, weight or pressure. A condition is `None` until it has been measured."""

    time_s: float
    value: float
    temperature_c: float | None
    barometer_hpa: float | None
    # Whether measuring was interrupted since the reading before, as by a pause or a restart.
    after_break: bool = False
    # `None` where no vent is logged.
    vent_open: bool | None = None
    # Whether there was such a break, or a much longer interval than usual.
    after_gap: bool = False

    def conditions(self, settings: AnaerobicSettings) -> tuple[float, float]:
        """Return the temperature and the air pressure, as measured or else as set."""
        temperatures = (self.temperature_c, settings.temperature_c, ASSUMED_TEMPERATURE_C)
        temperature_c = next(value for value in temperatures if value is not None)
        return temperature_c, self.barometer_hpa or settings.barometer_hpa

    def like(self, later: "Reading") -> "Reading":
        """Return this reading with its unmeasured conditions taken from `later`.

        Without this, a sensor's first value would look like a sudden change of conditions.
        """
        reading = self
        if self.temperature_c is None and later.temperature_c is not None:
            reading = replace(reading, temperature_c=later.temperature_c)
        if self.barometer_hpa is None and later.barometer_hpa is not None:
            reading = replace(reading, barometer_hpa=later.barometer_hpa)
        return reading


@dataclass
class SlowSignals:
    """The latest value of each slow signal, and when it was read."""

    values: dict[str, float] = field(default_factory=dict)
    read_s: dict[str, float] = field(default_factory=dict)

    def note(self, sample: Sample) -> None:
        """Store the value and the time of each slow signal that this sample has."""
        for column in _HOLDS_FOR_S:
            if column in sample.values:
                self.values[column] = sample.values[column]
                self.read_s[column] = sample.time_s

    def methane_fraction(self, settings: AnaerobicSettings) -> float | None:
        """Return methane's share of the gas, or None if it is not known."""
        if settings.scrubber:
            return 1.0
        return self.values.get("methane_fraction", settings.methane_fraction)

    def flags(self, now_s: float, settings: AnaerobicSettings) -> list[str]:
        """Return the flags for signals that are stale or assumed."""
        flags = []
        for column, holds_for_s in _HOLDS_FOR_S.items():
            role = column.partition("_")[0]
            never_read = column not in self.read_s and role in settings.signals
            if never_read or now_s - self.read_s.get(column, now_s) > holds_for_s:
                flags.append(f"{role}_stale")
        if "temperature_c" not in self.values and settings.temperature_c is None:
            flags.append("temperature_assumed")
        return flags
