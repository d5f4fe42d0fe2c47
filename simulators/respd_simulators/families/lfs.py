"""An aerated vessel with one air interruption, then doses of two Monod fractions."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from respd_simulators.probe import Probe, ProbeSpec

Floats = NDArray[np.float64]

FAMILIES = ("lfs", "lfs_inhibited")
_STEPS_PER_S = 2


@dataclass(frozen=True)
class Fraction:
    """A substrate in units of the oxygen that it takes up in the vessel."""

    bod_mg_l: float
    r_max_mg_l_h: float
    k_mg_l: float


@dataclass(frozen=True)
class Rig:
    r_endo_mg_l_h: float
    kla_per_h: float
    s_star_mg_l: float
    probe_tau_s: float
    fractions: tuple[Fraction, ...]
    bubble_tau_s: float
    start_up_s: float = 45.0
    dose_times_s: tuple[int, ...] = (2400, 6000)
    # By this share the highest rates are lower from the second dose on.
    inhibition: float = 0.0
    airless_s: tuple[tuple[int, int], ...] = ((300, 900),)
    duration_s: int = 9600
    volume_l: float = 10.0
    dose_l: float = 0.01
    # The DO of a dose that mixes into the vessel and thins the sludge; None leaves mixing out.
    sample_do_mg_l: float | None = None
    endo_decay_per_h: float = 0.0
    noise_mg_l: float = 0.02

    @property
    def bod_st_mg_l(self) -> float:
        return sum(fraction.bod_mg_l for fraction in self.fractions)


@dataclass(frozen=True)
class Recording:
    """One row a second, with the true rates."""

    time_s: Floats
    do_mg_l: Floats
    air: Floats
    dose_l: Floats
    r_o2_mg_l_h: Floats
    r_exo_mg_l_h: Floats


def draw(family: str, seed: int) -> Rig:
    uniform = np.random.default_rng([seed, FAMILIES.index(family)]).uniform
    return Rig(
        r_endo_mg_l_h=uniform(8, 16),
        kla_per_h=uniform(15, 30),
        s_star_mg_l=uniform(8.2, 9.6),
        probe_tau_s=uniform(6, 20),
        fractions=(
            Fraction(uniform(2, 5), uniform(25, 45), uniform(0.1, 0.5)),
            Fraction(uniform(1.5, 3.5), uniform(9, 16), uniform(0.2, 0.6)),
        ),
        bubble_tau_s=uniform(2, 6),
        inhibition=0.4 if family == "lfs_inhibited" else 0.0,
    )


def with_doses_scaled(rig: Rig, factor: float) -> Rig:
    """Doses of `factor` times the substrate, as far apart as they then need."""
    apart_s = int(3600 * max(factor, 1))
    return replace(
        rig,
        fractions=tuple(replace(part, bod_mg_l=part.bod_mg_l * factor) for part in rig.fractions),
        dose_times_s=(2400, 2400 + apart_s),
        duration_s=2400 + 2 * apart_s,
    )


def record(rig: Rig, seed: int) -> Recording:
    step_s = 1 / _STEPS_PER_S
    hours = step_s / 3600
    endo, volume_l = rig.r_endo_mg_l_h, rig.volume_l
    liquid = rig.s_star_mg_l - endo / rig.kla_per_h
    spec = ProbeSpec(tau_s=rig.probe_tau_s, noise_mg_l=rig.noise_mg_l)
    probe = Probe(spec, liquid, np.random.default_rng(seed))
    left = [0.0] * len(rig.fractions)
    awake, vigour, bubbles = 0.0, 1.0, 1.0

    def uptakes() -> list[float]:
        pairs = zip(rig.fractions, left, strict=True)
        return [awake * vigour * part.r_max_mg_l_h * s / (part.k_mg_l + s) for part, s in pairs]

    rows = []
    for second in range(rig.duration_s):
        air = float(not any(off <= second < on for off, on in rig.airless_s))
        if dosed := second in rig.dose_times_s:
            # Biomass that is still feeding needs no new start-up.
            awake = awake if sum(left) > 0.1 else 0.0
            left = [s + part.bod_mg_l for part, s in zip(rig.fractions, left, strict=True)]
            vigour = 1 - rig.inhibition * (second != rig.dose_times_s[0])
            if rig.sample_do_mg_l is not None:
                volume_l += rig.dose_l
                liquid += (rig.sample_do_mg_l - liquid) * rig.dose_l / volume_l
                endo *= 1 - rig.dose_l / volume_l
        exo = sum(uptakes())
        rows.append((second, probe.read(), air, dosed * rig.dose_l, endo + exo, exo))
        for _ in range(_STEPS_PER_S):
            awake += (1 - awake) * step_s / 2 / rig.start_up_s
            eaten = [min(s, rate * hours) for s, rate in zip(left, uptakes(), strict=True)]
            awake += (1 - awake) * step_s / 2 / rig.start_up_s
            left = [s - part for s, part in zip(left, eaten, strict=True)]
            endo *= 1 - rig.endo_decay_per_h * hours
            formed = (air - bubbles) * step_s / (rig.bubble_tau_s + step_s / 2)
            transfer = (bubbles + formed / 2) * rig.kla_per_h * hours
            bubbles += formed
            change = transfer * (rig.s_star_mg_l - liquid) - endo * hours - sum(eaten)
            liquid = max(0.0, liquid + change / (1 + transfer / 2))
            probe.follow(liquid, step_s)
    return Recording(*np.array(rows, dtype=float).T)
