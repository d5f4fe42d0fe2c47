"""Gathers the samples of one rate into columns without holes or spikes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from respd.base.samples import Floats, Sample
from respd.numerics.noise import Mask, median, running_median, scatter
from respd.physics.units import HOUR_S
from respd.principles.gas_phase.gases import Columns

# Our limits for spikes, and for the share of a window that a signal may miss.
_SPIKE_SDS = 6.0
_FEWEST_FOR_SPIKES = 12
_LONGEST_GAP_SHARE = 0.25
# A jump in these is a spike, whereas flows and currents can really jump.
_SMOOTH = ("o2_pct", "o2_in_pct", "co2_ppm", "do_mg_l", "do_in_mg_l", "temperature_c")
# If these signals have a gap, the balance works them out instead of using an old reading.
_DISPENSABLE = ("do_mg_l",)


@dataclass(frozen=True)
class Window:
    """The signals over the time of one rate, as columns with a value in every row."""

    first_s: float
    last_s: float
    columns: Columns
    measured: frozenset[str]
    # The rows in which the main signal was read.
    read: Mask
    has_gap: bool


def gather(
    samples: Sequence[Sample],
    main: str,
    latest: Mapping[str, float],
    constants: Mapping[str, float],
) -> Window:
    """Build a window from samples, interpolating over missing readings and spikes.

    A signal with no reading in the window keeps its `latest` value.
    """
    time_s = np.array([sample.time_s for sample in samples])
    hours = (time_s - time_s[0]) / HOUR_S
    longest_gap = max(_LONGEST_GAP_SHARE * hours[-1], 3 * median(np.diff(hours)))
    columns = {name: np.full(len(hours), value) for name, value in constants.items()}
    measured, has_gap = set(), False
    for name, last_value in latest.items():
        values = np.array([sample.values.get(name, np.nan) for sample in samples])
        known = ~np.isnan(values)
        gap = np.diff(hours[known], prepend=0, append=hours[-1]).max()
        if gap > longest_gap or not known.any():
            if name in _DISPENSABLE:
                continue
            has_gap |= name != "barometer_hpa"
        measured.add(name)
        if not known.any():
            columns[name] = np.full(len(hours), last_value)
            continue
        if name in _SMOOTH:
            known[known] = ~outliers(hours[known], values[known])
        columns[name] = np.interp(hours, hours[known], values[known])
    read = np.array([main in sample.values for sample in samples])
    columns["time_h"] = hours
    return Window(
        samples[0].time_s, samples[-1].time_s, columns, frozenset(measured), read, has_gap
    )


def outliers(hours: Floats, values: Floats) -> Mask:
    """Mark the spikes in a series that may be rising or falling steeply."""
    if len(values) < _FEWEST_FOR_SPIKES:
        return np.zeros(len(values), dtype=bool)
    half = len(values) // 2
    slope = median((values[half:] - values[:-half]) / (hours[half:] - hours[:-half]))
    level = values - slope * hours
    found: Mask = abs(level - running_median(level, 3)) > _SPIKE_SDS * scatter(values)
    # If a fifth of the values stand out, they are the shape of the series and not spikes.
    return found if found.mean() < 0.2 else np.zeros_like(found)
