"""Balances the oxygen of gas and liquid together, so that the transfer between them cancels.

    V_L r = gas in - gas out + Q (S_in - S) - d(oxygen in the gas)/dt - V_L dS/dt

V_L is the liquid's volume, Q its flow, S its DO and r the rate. A principle with static gas or
static liquid lacks that stream's term.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from respd.base.samples import Floats
from respd.numerics.noise import Mask, correlation_factor, second_difference_noise
from respd.physics.headspace import equilibrium_do_mg_l, percent_of_air
from respd.principles.gas_phase.gases import (
    Assumption,
    Columns,
    Gas,
    between_readings,
    running_total,
)
from respd.principles.gas_phase.settings import GasPhaseSettings
from respd.principles.gas_phase.window import Window, outliers

# Our assumptions: the kLa of a stirred bottle, and the relative error of a kLa that is set. A rate
# that needs more transfer than this is flagged unless DO or kLa is known.
MODEST_KLA_PER_H = 10.0
_KLA_RELATIVE_SD = 0.2


@dataclass(frozen=True)
class WindowUptake:
    """The oxygen uptake over one window, with its mean conditions. Rates are in mg/L/h."""

    rate: float
    noise_sd: float
    # What each assumption adds to the uncertainty, by its flag.
    assumption_sds: dict[str, float]
    transfer: float
    o2_pct_air: float
    saturation_mg_l: float
    do_mg_l: float
    do_source: Literal["measured", "kla", "equilibrium"]
    # The largest lasting jump in the uptake, as a share of all of it.
    jump: float
    # The mean oxygen in the gas and the liquid per litre of liquid, if nothing flows in or out.
    held_mg_l: float | None


@dataclass(frozen=True)
class _Course:
    """The terms of the balance at each reading of a window."""

    used_mg_l: Floats
    transferred_mg_l: Floats
    streams_mg_l_h: Floats
    o2_hpa: Floats
    saturation_mg_l: Floats
    do_mg_l: Floats


def uptake(window: Window, gas: Gas, settings: GasPhaseSettings) -> WindowUptake:
    """Return the rate as the least-squares slope of the oxygen used, with its uncertainty.

    Each assumption's effect is found by shifting its column and taking the slope again.
    """
    hours = window.columns["time_h"]
    columns = {**window.columns, "deficit_mg_l": np.zeros_like(hours)}
    course = _course(columns, gas, settings)
    rows = window.read.copy()
    rows[rows] = ~outliers(hours[rows], course.used_mg_l[rows])
    centred = np.where(rows, hours - hours[rows].mean(), 0.0)
    weights = centred / (centred @ centred)

    transfer = float(weights @ course.transferred_mg_l)
    saturation = float(course.saturation_mg_l.mean())
    deficit = min(transfer / (settings.kla_per_h or MODEST_KLA_PER_H), saturation)
    assumptions = gas.assumptions(columns, window.measured)
    source: Literal["measured", "kla", "equilibrium"] = "measured"
    if "do_mg_l" not in columns and settings.kla_per_h:
        source = "kla"
        columns["deficit_mg_l"] += deficit
        course = _course(columns, gas, settings)
        assumptions.append(Assumption("do_assumed", "deficit_mg_l", _KLA_RELATIVE_SD * deficit))
    elif "do_mg_l" not in columns:
        source = "equilibrium"
        assumptions.append(Assumption("do_assumed", "deficit_mg_l", deficit))

    rate = float(weights @ course.used_mg_l)
    effects = {}
    for flag, column, sd in assumptions:
        shifted = _course({**columns, column: columns[column] + sd}, gas, settings)
        effects[flag] = abs(float(weights @ shifted.used_mg_l) - rate)
    return WindowUptake(
        rate=rate,
        noise_sd=_noise_sd(course, hours, rows, weights),
        assumption_sds=effects,
        transfer=transfer,
        o2_pct_air=float(percent_of_air(course.o2_hpa, columns).mean()),
        saturation_mg_l=saturation,
        do_mg_l=float(course.do_mg_l.mean()),
        do_source=source,
        jump=_jump(hours[rows], course.used_mg_l[rows], rate),
        held_mg_l=-float(course.used_mg_l[rows].mean()) if settings.principle == "gss" else None,
    )


def _course(columns: Columns, gas: Gas, settings: GasPhaseSettings) -> _Course:
    steps_h = np.diff(columns["time_h"])
    o2_hpa, held_mg, gained_mg_h = gas.exchange(columns)
    saturation = equilibrium_do_mg_l(o2_hpa, columns["temperature_c"], settings.salinity_g_kg)
    do_mg_l = columns.get("do_mg_l", saturation - columns["deficit_mg_l"])
    streams_mg_h = gained_mg_h
    if "flow_l_h" in columns:
        carried = columns["flow_l_h"] * (columns["do_in_mg_l"] - do_mg_l)
        streams_mg_h = gained_mg_h + between_readings(carried)

    def left_gas_mg_l(mg_h: Floats) -> Floats:
        return (running_total(mg_h * steps_h) - held_mg) / settings.volume_l

    used, transferred = left_gas_mg_l(streams_mg_h) - do_mg_l, left_gas_mg_l(gained_mg_h)
    return _Course(used, transferred, streams_mg_h / settings.volume_l, o2_hpa, saturation, do_mg_l)


def _noise_sd(course: _Course, hours: Floats, rows: Mask, weights: Floats) -> float:
    """Return the rate's error from noise on the amounts held, or on the streams if that is more.

    Noise on the amounts shows as scatter, but noise on the streams adds up over the window.
    """
    used = course.used_mg_l[rows] - course.used_mg_l[rows].mean()
    # A parabola is fitted where possible, so that a steadily changing rate does not count as noise.
    terms = 3 if len(used) > 8 else 2
    basis = np.vander(2 * hours[rows] / hours[-1] - 1, terms)
    residuals = used - basis @ np.linalg.lstsq(basis, used, rcond=None)[0]
    scatter = residuals @ residuals / (len(used) - terms) * correlation_factor(residuals, terms)
    variance = scatter * (weights @ weights)

    streams = course.streams_mg_l_h
    if len(streams) > 8:
        # Each is the mean of two readings, so those two apart have independent noise.
        stream_sd = second_difference_noise(streams, apart=2) * 2**0.5
        shares = np.cumsum(weights)[:-1] * np.diff(hours)
        variance = max(variance, stream_sd**2 * (shares @ shares))
    return float(variance**0.5)


def _jump(hours: Floats, used: Floats, rate: float) -> float:
    """Return the largest lasting step in the oxygen used, as a share of all of it, or 0."""
    level = used - rate * hours
    changes = np.diff(level) - np.median(np.diff(level))
    place = int(np.argmax(abs(changes)))
    before, after = level[max(place - 2, 0) : place + 1], level[place + 1 : place + 4]
    size = min(abs(changes[place]), abs(np.median(after) - np.median(before)))
    rest = np.delete(changes, place)
    if len(rest) < 6 or size < 6 * rest.std():
        return 0.0
    return float(size / max(size, abs(rate) * (hours[-1] - hours[0]), 1e-9))
