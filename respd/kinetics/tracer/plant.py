"""The data of a tracer test, and the plant as a linear system of mixed tanks.

    V_i dC_i/dv = share of the flow × (C_in − C_i)

The axis v is the throughput, which is the volume that has passed since the dose. Along it, unlike
along time, a change of flow matters only as far as it changes the recycle's share.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from respd.base.samples import Floats
from respd.kinetics.tracer.settings import TracerSettings

# Numerical settings: the steps of a simulation, and the terms of a matrix exponential's series.
_STEPS = 128
_TAYLOR_TERMS = 7


@dataclass(frozen=True)
class Reactor:
    """The samples of one outlet, timed from the dose. Those up to time 0 are background."""

    name: str
    time_h: Floats
    tracer_mg_l: Floats
    volume_m3: float | None = None
    sludge_g_l: float | None = None
    influent_fraction: float | None = None
    recycle_fraction: float | None = None


class Flow(NamedTuple):
    """A flow against time. It is linear between its readings, and constant beyond them."""

    time_h: Floats
    m3_h: Floats

    def passed_m3(self, until_h: Floats) -> Floats:
        """Return the volume that has passed between time 0 and each of these times."""
        return integral(self.time_h, self.m3_h, until_h)


def integral(x: Floats, y: Floats, until: Floats) -> Floats:
    """Integrate y from x = 0 to each of `until`, taking y as linear between the points."""
    places = np.union1d(np.append(until, 0), x)
    heights = np.interp(places, x, y)
    totals = np.append(0, np.cumsum(np.diff(places) * (heights[1:] + heights[:-1]) / 2))
    return np.asarray(np.interp(until, places, totals) - np.interp(0, places, totals))


class FlowSplit(NamedTuple):
    """Each reactor's fraction of the influent and of the recycle."""

    influent: Floats
    recycle: Floats

    def shares(self, recycled: Floats | float) -> Floats:
        """Return each reactor's share of the whole flow, when `recycled` of it is recycle."""
        part = np.asarray(recycled)[..., None]
        return np.asarray((1 - part) * self.influent + part * self.recycle)


class Plant:
    """Parallel reactors between one distribution tank and one settler, with their samples."""

    def __init__(
        self, reactors: Sequence[Reactor], influent: Flow, recycle: Flow, settings: TracerSettings
    ) -> None:
        self.reactors, self.settings = reactors, settings
        self.end_h = max(float(reactor.time_h[-1]) for reactor in reactors)
        times = np.union1d(np.linspace(0, self.end_h, 4096), [*influent.time_h, *recycle.time_h])
        times = times[(times >= 0) & (times <= self.end_h)]
        returned = recycle.passed_m3(times)
        passed = influent.passed_m3(times) + returned
        self.throughput_m3 = float(passed[-1])
        # The steps are shortest at the start, where the curves change fastest.
        self.knots_m3 = self.throughput_m3 * np.linspace(0, 1, _STEPS + 1) ** 2
        self.returned_m3 = np.interp(self.knots_m3, passed, returned)
        # The recycle's part of the flow: in each step, and over the whole test.
        self.recycled = np.clip(np.diff(self.returned_m3) / np.diff(self.knots_m3), 0, 1)
        self.mean_recycled = float(returned[-1]) / self.throughput_m3
        after = [reactor.time_h.clip(0) for reactor in reactors]
        self.sampled_m3 = [influent.passed_m3(t) + recycle.passed_m3(t) for t in after]

    def dose_shares(self, split: FlowSplit) -> Floats:
        """Return each reactor's share of the dose."""
        is_mixed = self.settings.dosed_into == "mixed"
        return split.shares(self.recycled[0]) if is_mixed else split.influent

    def simulate(self, volumes_m3: Sequence[Floats], split: FlowSplit) -> tuple[Floats, float]:
        """Return each outlet's concentration, and the tracer left inside, after a unit dose."""
        counts = np.array([len(tanks) for tanks in volumes_m3])
        last = np.cumsum(counts) - 1
        first = last - counts + 1
        has_settler = self.settings.settler_m3 > 0
        settler = [self.settings.settler_m3] if has_settler else []
        volumes = np.concatenate([*volumes_m3, settler])
        shares = split.shares(self.recycled)
        returns = self.recycled[:, None] * split.recycle

        # What flows from the column's tank into the row's, per unit of throughput.
        flows = np.zeros((_STEPS, len(volumes), len(volumes)))
        tanks = np.arange(counts.sum())
        through = np.repeat(shares, counts, axis=1)
        flows[:, tanks, tanks] = -through
        inner = np.delete(tanks, first)
        flows[:, inner, inner - 1] = through[:, inner]
        if has_settler:
            flows[:, -1, last], flows[:, -1, -1], flows[:, first, -1] = shares, -1, returns
        else:
            flows[:, first[:, None], last] += returns[:, :, None] * shares[:, None, :]

        steps = _exponentials(flows / volumes[:, None] * np.diff(self.knots_m3)[:, None, None])
        states = np.zeros((_STEPS + 1, len(volumes)))
        states[0, first] = self.dose_shares(split) / volumes[first]
        for index, step in enumerate(steps):
            states[index + 1] = step @ states[index]
        return states[:, last].T, float(states[-1] @ volumes)

    def at_samples(self, outlets: Floats) -> list[Floats]:
        """Interpolate simulated outlets to each reactor's own sampling times."""
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(self.knots_m3, outlets.T)
        return [
            np.where(reactor.time_h > 0, spline(sampled)[:, index], 0)
            for index, (reactor, sampled) in enumerate(
                zip(self.reactors, self.sampled_m3, strict=True)
            )
        ]


def pulse_response(volumes_m3: Floats, step_m3: float, points: int) -> Floats:
    """Return the outlet of tanks in series after a unit dose, at even steps of throughput."""
    rates = np.diag(-1 / volumes_m3) + np.diag(1 / volumes_m3[1:], -1)
    leap = _exponentials(rates * step_m3)
    states = np.eye(len(volumes_m3), 1) / volumes_m3[0]
    while states.shape[1] < points:
        states, leap = np.hstack([states, leap @ states]), leap @ leap
    return np.asarray(states[-1, :points])


def _exponentials(matrices: Floats) -> Floats:
    """Return the exponential of each matrix, by scaling and squaring the whole stack at once."""
    size = float(np.abs(matrices).sum(axis=-1).max())
    squarings = max(0, math.ceil(math.log2(max(size, 1e-9))) + 2)
    scaled, identity = matrices / 2**squarings, np.eye(matrices.shape[-1])
    result = identity + scaled / _TAYLOR_TERMS
    for term in range(_TAYLOR_TERMS - 1, 0, -1):
        result = identity + scaled @ result / term
    for _ in range(squarings):
        result = result @ result
    return np.asarray(result)
