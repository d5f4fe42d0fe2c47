"""Rates a recording that does not say when the air or the pump was on."""

from itertools import pairwise

import numpy as np

from respd.base.records import Emitted, event
from respd.base.samples import Trace
from respd.physics.units import HOUR_S
from respd.principles.common.corrections import status_at
from respd.principles.common.rig import Rig
from respd.principles.common.sensor import Sensor
from respd.principles.lss import finder
from respd.principles.lss.finder import Rise, shoulder, usual_decline
from respd.principles.lss.line import fit_decline
from respd.principles.lss.rates import Rates
from respd.principles.lss.settings import LssSettings
from respd.principles.lss.wander import may_be_wander
from respd.principles.lss.window import ABSURD_MG_L, Window, typical

# All of these are judgement.
# A blank period is this many times as long as the usual decline, and this many times as flat.
_BLANK_LONGER = 2.0
_BLANK_FLATTER = 5.0
_LEAST_RISES_FOR_BLANKS = 3
_LEAST_FALL_SDS = 6.0
# A plateau lasts longer than a probe takes to turn: this many times the first half of the rise, or
# where no rise is seen, this share of the decline.
_PLATEAU_RISES, _PLATEAU_SHARE = 4.0, 0.15
# A plateau that lasts longer than this many of those half rises is mostly left out of the fit.
_PLATEAU_KEPT = 12.0
_ROWS_FOR_THE_SENSOR = 5000


def analyze_unaided(trace: Trace, settings: LssSettings) -> list[Emitted]:
    """Return a rate for each decline that is found, and an event for each blank period."""
    rates = Rates(settings)
    rates.rig.status = status_at(trace, np.inf)
    recording = _Recording(trace, rates.sensor, rates.rig)
    if len(recording.time_s) == 0:
        return []
    windows, blanks = recording.split()
    findings = [finding for window, flags in windows for finding in rates.rate(window, flags)]
    for rows in blanks:
        line = fit_decline(recording.time_s[rows], recording.do_mg_l[rows])
        rate, sd = (HOUR_S * value for value in line.rate)
        length_s = line.last_s - line.first_s
        message = f"no cycles for {length_s:.0f} s, with an uptake of {rate:.3g} mg/L/h"
        fields = {"background_mg_l_h": rate, "background_sd": sd, "decline_s": length_s}
        findings.append(event(line.first_s + length_s / 2, "blank_period", message, **fields))
    return sorted(findings, key=lambda finding: finding.time_s)


class _Recording:
    """The fresh readings of a recording, and the rises among them."""

    def __init__(self, trace: Trace, sensor: Sensor, rig: Rig) -> None:
        rows = np.flatnonzero(np.abs(trace.columns["do_mg_l"]) < ABSURD_MG_L)
        time_s, do_mg_l = trace.time_s[rows], trace.columns["do_mg_l"][rows]
        for reading in np.column_stack((time_s, do_mg_l))[:_ROWS_FOR_THE_SENSOR].tolist():
            sensor.feed(*reading)
        rows = rows[sensor.fresh(time_s, do_mg_l)]
        self._columns = {name: column[rows] for name, column in trace.columns.items()}
        self.time_s = trace.time_s[rows]
        self.do_mg_l = self._columns["do_mg_l"] * rig.true_do(1.0)
        self._level = self.do_mg_l
        self._scatter_mg_l = 0.0
        self._rises: list[Rise] = []
        if len(rows) > 3:
            self._level = finder.smoothed(self.time_s, self.do_mg_l)
            self._scatter_mg_l = finder.scatter(self.do_mg_l)
            self._rises = finder.find_rises(self.time_s, self._level, self._scatter_mg_l)

    def split(self) -> tuple[list[tuple[Window, list[str]]], list[slice]]:
        """Return each decline's window with its flags, and the rows of the blank periods."""
        rises, end = self._rises, len(self.time_s) - 1
        first, last, blanks = 0, end, []
        if len(rises) >= _LEAST_RISES_FOR_BLANKS:
            onset = shoulder(self.time_s, self._level, 0, rises[0].trough)
            if self._is_blank(0, rises[0].trough) or self._is_blank(0, onset):
                first = onset if self._falls(onset, rises[0].trough) else rises[0].trough
                blanks.append(slice(0, first))
            if self._is_blank(rises[-1].peak, end):
                last = rises[-1].peak
                blanks.append(slice(last, None))

        regular = finder.are_regular(self.time_s[[rise.trough for rise in rises]])
        windows: list[tuple[Window, list[str]]] = []
        slope_before = 0.0
        for before, after in pairwise([None, *rises, None]):
            top = first if before is None else before.peak
            bottom = last if after is None else after.trough
            knee = self._end_of_plateau(before, top, bottom)
            rows = slice(top if knee is None else knee, bottom + 1)
            time_s, level = self.time_s[rows], self._level[rows]
            doubtful = len(time_s) > 1 and not regular and may_be_wander(time_s, level)
            if rises and (before is None or after is None):
                # Neither the turn of a rise at an end of the recording is a decline, nor a plateau.
                least_mg_l = slope_before * float(np.ptp(time_s)) / _BLANK_FLATTER
                least_mg_l = max(least_mg_l, _LEAST_FALL_SDS * self._scatter_mg_l)
                if level[0] - level[-1] <= least_mg_l or (doubtful and windows):
                    continue
            slope_before = float((level[0] - level[-1]) / max(np.ptp(time_s), 1e-9))
            window = self._window(before, after, first, last, knee)
            windows.append((window, ["may_be_wander"] if doubtful else []))
        return windows, blanks

    def _falls(self, first: int, last: int) -> bool:
        slope = usual_decline(self.time_s, self._level, self._rises)[1]
        least_mg_l = -slope * (self.time_s[last] - self.time_s[first]) / _BLANK_FLATTER
        return bool(self._level[first] - self._level[last] > least_mg_l)

    def _is_blank(self, first: int, last: int) -> bool:
        usual_s = usual_decline(self.time_s, self._level, self._rises)[0]
        long = self.time_s[last] - self.time_s[first] > _BLANK_LONGER * usual_s
        return bool(long) and last - first > 3 and not self._falls(first, last)

    def _end_of_plateau(self, before: Rise | None, top: int, bottom: int) -> int | None:
        """Return the row where the air stopped, if it had held DO nearly level for long before."""
        if bottom <= top:
            return None
        time_s, level = self.time_s, self._level
        knee = finder.end_of_plateau(time_s, level, top, bottom)
        if knee and may_be_wander(time_s[knee : bottom + 1], level[knee : bottom + 1]):
            knee = None
        if before is None:
            if knee is None:
                return None
            long = time_s[knee] - time_s[top] > _PLATEAU_SHARE * (time_s[bottom] - time_s[knee])
            return knee if long else None
        # A plateau that climbs ends at its peak.
        knee = top if knee is None else knee
        half_rise_s = time_s[before.halfway] - time_s[before.trough]
        long = time_s[knee] - time_s[before.halfway] > _PLATEAU_RISES * half_rise_s
        return knee if long else None

    def _window(
        self, before: Rise | None, after: Rise | None, first: int, last: int, knee: int | None
    ) -> Window:
        """Return the window of the decline between two rises.

        Windows meet halfway up each rise, where the air is certainly on, or skip a plateau.
        """
        time_s = self.time_s
        first = first if before is None else before.halfway
        last = last if after is None else after.halfway
        earlier_on_s = off_s = on_s = None
        timing_sd_s = 0.0
        if after is not None:
            timing_sd_s = float(time_s[after.halfway] - time_s[after.trough])
            on_s = float(time_s[after.trough])
        if before is not None:
            earlier_on_s = float(time_s[before.trough])
            timing_sd_s = float(time_s[first]) - earlier_on_s
            top = shoulder(time_s, self._level, first, last if after is None else after.trough)
            top = min(top, before.peak) if knee is None else knee
            # The probe shows the turn late, by a part of the time that it took to show the rise.
            off_s = float(max(time_s[top] - timing_sd_s / 3, time_s[first]))
            if time_s[top] - time_s[first] > _PLATEAU_KEPT * timing_sd_s:
                first = min(int(time_s.searchsorted(off_s - _PLATEAU_RISES * timing_sd_s)), top - 1)
        elif knee is not None:
            first = knee
        rows = slice(first, last + (after is None))
        temperature_c, barometer_hpa = (
            typical(self._columns[name][rows]) if name in self._columns else None
            for name in ("temperature_c", "barometer_hpa")
        )
        return Window(
            time_s[rows],
            self.do_mg_l[rows],
            float(time_s[first]),
            float(time_s[last]),
            earlier_on_s,
            off_s,
            on_s,
            timing_sd_s,
            temperature_c=temperature_c,
            barometer_hpa=barometer_hpa,
        )
