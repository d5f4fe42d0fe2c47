"""The recent past: fresh DO readings in bins of a few seconds, their noise, and the air."""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from respd.base.samples import Floats, Sample
from respd.numerics.noise import robust_sd, scatter
from respd.numerics.sensor_noise import LEAST_RESIDUALS
from respd.principles.common.sensor import Sensor, SensorModel
from respd.principles.lfs.air import AirLog
from respd.principles.lfs.conditions import Conditions, Moment
from respd.principles.lfs.noise import BinNoise, fit_wander
from respd.principles.lfs.settings import LfsSettings
from respd.principles.lfs.spikes import MOST_POINTS, Point, find_spike

# The constants of this file are judgement.
# A bin holds five readings at 1 Hz. No usual polling period divides it, so jitter moves no reading.
_BIN_S = 4.63
# What is kept beyond the longest dose, for the baseline before it.
_MARGIN_S = 3600.0
_LEAST_SPIKE_MG_L, _SPIKE_SDS = 0.1, 6.0
_USUAL_NOISE_MG_L = 0.02
_NOISE_BINS, _NOISE_EVERY_BINS = 360, 8
# A smaller change of the noise is ignored, so that the smoother can use its fits again.
_SAME_NOISE = 0.08
# The readings that are sorted again when the transmitter turns out to hold them.
_READINGS_KEPT = 900
# An estimate of the wander counts for at most this much time against a newer one.
_WANDER_MEMORY_S = 5400.0


class Level(NamedTuple):
    """A DO value, with its standard uncertainty and the time at which it applied."""

    value: float
    sd: float
    time_s: float


class Bins(NamedTuple):
    """A stretch of DO readings, averaged into bins of time. `readings` counts those in each bin."""

    time_s: Floats
    do_mg_l: Floats
    readings: Floats
    # How far temperature and air pressure have moved the resting DO since the first bin of all.
    shift_mg_l: Floats

    @property
    def size(self) -> int:
        """The number of bins."""
        return len(self.time_s)

    @property
    def levelled_mg_l(self) -> Floats:
        """The DO without what temperature and air pressure did to it within the stretch."""
        return self.do_mg_l - (self.shift_mg_l - self.shift_mg_l[-1:])


# The table has a row for each column of `Bins`, and then these two. An unknown temperature is NaN.
_TEMPERATURE, _BAROMETER = 4, 5


class History:
    """Bins the readings, each fresh one once, and learns their noise."""

    def __init__(self, settings: LfsSettings) -> None:
        self._span_s = settings.max_respirogram_s + _MARGIN_S
        self.air = AirLog(self._span_s)
        self.conditions = Conditions(settings)
        self.sensor = Sensor()
        self.noise = BinNoise(_USUAL_NOISE_MG_L)
        # The usual time from one bin to the next, and the readings in one.
        self.step_s, self.readings_per_bin = 5.0, 1.0
        self.last_s = -math.inf
        self._table = np.empty((_BAROMETER + 1, 256))
        self._size = self._ever = 0
        self._open: list[Point] = []
        self._readings: deque[Point] = deque(maxlen=_READINGS_KEPT)
        self._refresh_s = 0.0
        self._wander_seen_s = 0.0

    def restore(self, model: SensorModel) -> None:
        """Restore what was learned of the sensor before a restart."""
        self.sensor = Sensor(model)
        self._refresh_s = model.refresh_s or 0.0
        self.step_s = max(self.step_s, self._refresh_s)
        self.noise = BinNoise(model.noise_mg_l or _USUAL_NOISE_MG_L)
        if model.wander_mg_l and model.wander_s:
            self.noise = self.noise._replace(wander_sd=model.wander_mg_l, wander_s=model.wander_s)
            self._wander_seen_s = _WANDER_MEMORY_S / 3

    def add(self, sample: Sample) -> bool:
        """Add a sample to the history, and return whether it completed a bin."""
        now, values = sample
        completed = bool(self._open) and now - self._open[0][0] >= _BIN_S and self.flush()
        if (do_mg_l := values.get("do_mg_l")) is not None:
            self._readings.append((now, do_mg_l))
            if self.sensor.feed(now, do_mg_l):
                self._open.append((now, do_mg_l))
                if len(self._open) == 1:
                    self._mend_spike()
            refresh_s = self.sensor.model.refresh_s or 0.0
            if refresh_s > 1.5 * max(self._refresh_s, _BIN_S):
                self._drop_held_readings()
            self._refresh_s = refresh_s
        self.conditions.feed(values)
        if "air" in values:
            self.air.log(now, bool(values["air"]))
        return completed

    def break_off(self, now: float) -> None:
        """Note that the readings stop, and that the air goes to its safe state."""
        self.flush()
        self.air.switch(now, True)
        self.sensor.interrupt()
        self._readings.clear()

    def flush(self) -> bool:
        """Close the open bin without its spikes, and say whether there was one."""
        readings, self._open = self._open, []
        if not readings:
            return False
        middle, limit = median(do for _, do in readings), self._spike_mg_l()
        kept = [(time_s, do) for time_s, do in readings if abs(do - middle) <= limit] or readings
        time_s, do_mg_l = (math.fsum(column) / len(kept) for column in zip(*kept, strict=True))
        if self._size == self._table.shape[1]:
            recent = self._table[:, self._table[0] >= self.last_s - self._span_s]
            self._size = recent.shape[1]
            self._table = np.pad(recent, ((0, 0), (0, max(self._size // 2, 256))))
        _, temperature_c, barometer_hpa = self.conditions.advance(time_s)
        conditions = (self.conditions.shift_mg_l, temperature_c, barometer_hpa)
        self._table[:, self._size] = np.array((time_s, do_mg_l, len(kept), *conditions), float)
        self.last_s = time_s
        self._size += 1
        self._ever += 1
        self._mend_spike()
        # The more bins the noise rests on, the more slowly it can change.
        if self._ever % (_NOISE_EVERY_BINS * (1 + min(self._ever, _NOISE_BINS) // 100)) == 0:
            self._measure_noise()
        return True

    def _spike_mg_l(self) -> float:
        return max(_LEAST_SPIKE_MG_L, _SPIKE_SDS * self.noise.white_sd)

    def _mend_spike(self) -> None:
        """Replace a spike in the latest bins by a straight line between its neighbours.

        A spike is known only once DO is back down, so this is tried twice for each bin. The first
        try uses the bin's first reading, which mends sparse readings before anything uses them.
        The second uses the finished bin, in case that first reading was still part of the spike.
        """
        latest = self._table[:2, max(0, self._size - MOST_POINTS) : self._size]
        points = [*zip(*latest.tolist(), strict=True), *self._open]
        if in_line := find_spike(points, self._spike_mg_l(), self.air):
            end = len(points) - 1
            latest[1, end - len(in_line) : end] = in_line

    def _drop_held_readings(self) -> None:
        """Replace the recent bins by the fresh readings alone, once the refresh is known."""
        time_s, do_mg_l = np.array(self._readings).T
        fresh = self.sensor.fresh(time_s, do_mg_l) & (time_s <= self.last_s)
        first = int(self._table[0, : self._size].searchsorted(time_s[0]))
        old = self._table[:, first : self._size]
        if 0 < fresh.sum() <= old.shape[1]:
            new = old[:, np.minimum(old[0].searchsorted(time_s[fresh]), old.shape[1] - 1)]
            new[0], new[1], new[2] = time_s[fresh], do_mg_l[fresh], 1
            self._size = first + new.shape[1]
            self._table[:, first : self._size] = new
            self.last_s = float(new[0, -1])
            self._measure_noise()
        self._open = self._open[-1:]

    def _measure_noise(self) -> None:
        bins = self._slice(max(0, self._size - _NOISE_BINS), self._size)
        if bins.size < 4:
            return
        self.step_s = float(np.median(np.diff(bins.time_s)))
        self.readings_per_bin = float(bins.readings.mean())
        if bins.size < _NOISE_EVERY_BINS:
            return
        # Skipping a bin takes in the noise that a transmitter's filter spreads out.
        apart = 2 if self.step_s < 7 else 1
        variance = scatter(bins.do_mg_l, apart) ** 2
        # This much of the variance of a second difference is the wander's.
        kept = math.exp(-apart * self.step_s / self.noise.wander_s)
        of_wander = self.noise.wander_sd**2 * (1 - kept) * (3 - kept) / 3
        white_sd = math.sqrt(max(variance - of_wander, variance / 4) * self.readings_per_bin)
        if abs(white_sd / self.noise.white_sd - 1) < _SAME_NOISE:
            white_sd = self.noise.white_sd
        resolution = self.sensor.model.resolution_mg_l or 0.0
        self.noise = self.noise._replace(white_sd=white_sd, resolution_mg_l=resolution)
        self.sensor.update(noise_mg_l=white_sd)

    @property
    def knows_wander(self) -> bool:
        """Whether the wander has been measured, even if none was found."""
        return self._wander_seen_s > 0

    def learn_wander(self, time_s: Floats, residuals: Floats) -> None:
        """Learn the wander from the residuals of bins about a curve that the DO truly followed."""
        if len(residuals) < LEAST_RESIDUALS:
            return
        (new_sd, new_s), old = fit_wander(residuals, self.step_s), self.noise
        span_s = float(time_s[-1] - time_s[0])
        self._wander_seen_s = min(self._wander_seen_s, _WANDER_MEMORY_S) + span_s
        share = span_s / self._wander_seen_s
        of_old, of_new = (1 - share) * old.wander_sd**2, share * new_sd**2
        if variance := of_old + of_new:
            wander_s = (of_old * old.wander_s + of_new * new_s) / variance
            self.noise = old._replace(wander_sd=variance**0.5, wander_s=wander_s)
            self.sensor.update(wander_s=wander_s)
        self.sensor.update(wander_mg_l=self.noise.wander_sd)
        self._measure_noise()

    def roughness_mg_l(self) -> float | None:
        """Return the scatter of the recent bins over half a minute, or None if they are too few.

        Unlike the scatter from one bin to the next, this shows some of the wander.
        """
        apart = max(1, round(30 / self.step_s))
        differences = self._slice(max(0, self._size - _NOISE_BINS), self._size).do_mg_l
        if len(differences) < 3 * apart + max(apart, 4):
            return None
        # A third difference removes a parabola, and has 20 times the variance of one bin.
        for _ in range(3):
            differences = differences[apart:] - differences[:-apart]
        return robust_sd(differences) / math.sqrt(20)

    def _slice(self, first: int, last: int) -> Bins:
        table = self._table[:, first:last]
        return Bins(table[0], table[1], table[2], table[3])

    def _nearest(self, time_s: float) -> int:
        return min(int(self._table[0, : self._size].searchsorted(time_s)), self._size - 1)

    def between(self, from_s: float, to_s: float = math.inf) -> Bins:
        """Return the bins after `from_s`, up to and including `to_s`."""
        first, last = self._table[0, : self._size].searchsorted((from_s, to_s), side="right")
        return self._slice(first, last)

    def moment(self, time_s: float) -> Moment:
        """Return the smoothed temperature and air pressure at a time. There must be a bin."""
        temperature_c, barometer_hpa = self._table[_TEMPERATURE:, self._nearest(time_s)].tolist()
        return Moment(time_s, None if math.isnan(temperature_c) else temperature_c, barometer_hpa)

    def carried(self, level: Level, time_s: float) -> float:
        """Return where temperature and air pressure alone would take a resting DO by a time."""
        if not self.conditions.shift_mg_l:
            return level.value
        shifts = self._table[3]
        return level.value + float(
            shifts[self._nearest(time_s)] - shifts[self._nearest(level.time_s)]
        )

    def level(self, from_s: float, to_s: float = math.inf) -> Level | None:
        """Return the mean DO of a stretch, or None if it has no bin."""
        bins = self.between(from_s, to_s)
        if not bins.size:
            return None
        readings = float(bins.readings.sum())
        first_s, last_s = float(bins.time_s[0]), float(bins.time_s[-1])
        sd = self.noise.of_mean(readings, last_s - first_s)
        return Level(float(bins.do_mg_l @ bins.readings) / readings, sd, (first_s + last_s) / 2)
