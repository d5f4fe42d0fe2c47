"""A flow-through cell with a prescribed rate, seen by one probe with flow reversal or by two."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from respd_simulators.families.lss import Course, Floats, steady

FAMILIES = ("lsf", "lsf_rough", "lsf_two", "lsf_plug")
_STEPS_PER_S = 4


@dataclass(frozen=True)
class Rig:
    r_o2_mg_l_h: Course
    inlet_mg_l: Course
    probe_tau_s: Course
    volume_l: float = 0.75
    flow_l_h: Course = lambda _: 22.5
    probes: int = 1
    plug: bool = False
    half_period_s: float = 30.0
    # From a reversal until the other liquid reaches the probe.
    dead_time_s: float = 0.0
    # Whether the valves do as they are told at this time.
    valves_move: Callable[[float], bool] = lambda _: True
    # What the outlet probe reads too high, and the bypass at the start that shows it.
    offset_mg_l: float = 0.0
    offset_drift_mg_l_h: float = 0.0
    bypass_s: float = 0.0
    noise_mg_l: float = 0.02
    spike_share: float = 0.0
    missing_share: float = 0.0
    duration_s: int = 3600


def _swing(mean: float, amplitude: float, radian_s: float, phase: float) -> Course:
    return lambda t: mean + amplitude * math.sin(t / radian_s + phase)


def draw(family: str, seed: int) -> Rig:
    random = np.random.default_rng([seed, FAMILIES.index(family)])
    rate, phases = random.uniform(20, 60), random.uniform(0, math.tau, 2)
    rig = Rig(
        _swing(rate, 0.3 * rate, random.uniform(400, 600), phases[0]),
        _swing(7.5, 0.3, random.uniform(560, 840), phases[1]),
        steady(random.uniform(6, 16)),
    )
    if family == "lsf_rough":
        return replace(rig, dead_time_s=random.uniform(0, 4), spike_share=0.015, missing_share=0.03)
    if family == "lsf":
        return rig
    offset = random.uniform(-0.2, 0.2)
    rig = replace(rig, offset_drift_mg_l_h=random.uniform(-0.01, 0.01))
    return replace(rig, probes=2, plug=family == "lsf_plug", offset_mg_l=offset, bypass_s=120.0)


def record(rig: Rig, seed: int) -> tuple[Floats, dict[str, Floats]]:
    """One row a second: the times, and the columns of a plain CSV. A missing reading is NaN."""
    random = np.random.default_rng(seed)
    time_s = np.arange(float(rig.duration_s))

    def read(clean: Floats) -> Floats:
        jumps = random.uniform(0.3, 2.0, len(clean)) * random.choice([-1, 1], len(clean))
        noisy = clean + random.normal(0.0, rig.noise_mg_l, len(clean))
        noisy += jumps * (random.random(len(clean)) < rig.spike_share)
        return np.where(random.random(len(clean)) < rig.missing_share, np.nan, noisy.round(2))

    main, inlet = np.array(_run(rig)).T
    if rig.probes == 1:
        return time_s, {"do_mg_l": read(main), "reverse": time_s // rig.half_period_s % 2}
    return time_s, {
        "do_mg_l": read(main + rig.offset_mg_l + rig.offset_drift_mg_l_h * time_s / 3600),
        "do_in_mg_l": read(inlet),
        "bypass": (time_s < rig.bypass_s).astype(float),
    }


def _run(rig: Rig) -> list[tuple[float, float]]:
    step_s = 1 / _STEPS_PER_S
    residence_s = 3600 * rig.volume_l / rig.flow_l_h(0)
    inlet = inlet_probe = rig.inlet_mg_l(0)
    cell = probe = port = inlet - rig.r_o2_mg_l_h(0) * residence_s / 3600
    # Each parcel in a plug-flow cell, as its DO plus all that had been respired when it entered.
    tube = deque(np.linspace(cell, inlet, round(residence_s / step_s)).tolist())
    respired, outlet_share = 0.0, 0.0
    rows = []
    for step in range(rig.duration_s * _STEPS_PER_S):
        if step % _STEPS_PER_S == 0:
            rows.append((probe, inlet_probe))
        now = (step + 0.5) * step_s
        inlet, used = rig.inlet_mg_l(now), rig.r_o2_mg_l_h(now) * step_s / 3600
        flush = 0.0 if now < rig.bypass_s else rig.flow_l_h(now) / rig.volume_l * step_s / 3600
        before, respired = cell, respired + used
        if not rig.plug:
            cell = max(0.0, cell + (flush * (inlet - cell) - used) / (1 + flush / 2))
        elif flush:
            tube.append(inlet + respired - used / 2)
            cell = before = tube.popleft() - respired + used / 2
        if rig.probes == 2:
            outlet_share = float(now >= rig.bypass_s)
        elif rig.valves_move(now):
            outlet_share = float(max(0.0, now - rig.dead_time_s) // rig.half_period_s % 2)
        if flush or now < rig.bypass_s:
            port = inlet + outlet_share * ((before + cell) / 2 - inlet)
        else:
            port = max(0.0, port - used)
        following = step_s / (rig.probe_tau_s(now) + step_s / 2)
        probe += following * (port - probe)
        inlet_probe += following * (inlet - inlet_probe)
    return rows
