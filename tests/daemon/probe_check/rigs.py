"""Respirometers whose sludge has a set rate, for the whole daemon or for the probe check alone."""

import asyncio

import numpy as np

from respd.base.samples import Sample
from respd.daemon.probe_check.check import ProbeCheck
from respd.daemon.probe_check.expectation import Rig
from respd.principles.lss.cycle import LssCycle
from respd.principles.lss.settings import LssSettings
from respd_simulators.plants.lss import LssPlant, LssScenario
from respd_simulators.probe import ProbeSpec, ordinary_probe
from tests.support.configs import MINIMAL, config_from
from tests.support.failing_probe import FailingProbe
from tests.support.node import Bench

VERDICTS = ("probe_failed", "respiration_stopped", "air_inverted")
ALARMS = (*VERDICTS, "no_uptake_seen")


class PlainSludge:
    """Takes up oxygen at a resting rate, and faster while it has a demand left to meet."""

    def __init__(self, resting_mg_l_h):
        self.resting_mg_l_h = self.uptake_mg_l_h = resting_mg_l_h
        self.demand_mg_l = self.exogenous_mg_l_h = 0.0
        # The LFS plant releases stored substrate into this, and nothing is stored here.
        self.substrate = 0.0

    def feed(self, exogenous_mg_l_h, for_s):
        self.exogenous_mg_l_h, self.demand_mg_l = exogenous_mg_l_h, exogenous_mg_l_h * for_s / 3600

    def respire(self, do_mg_l, step_s):
        hours = step_s / 3600 * do_mg_l / (do_mg_l + 0.05)
        exogenous_mg_l = min(self.demand_mg_l, self.exogenous_mg_l_h * hours)
        self.demand_mg_l -= exogenous_mg_l
        used_mg_l = exogenous_mg_l + self.resting_mg_l_h * hours
        self.uptake_mg_l_h = used_mg_l / step_s * 3600
        return used_mg_l


def probe_of_kind(kind, seed):
    """Return the simulator's `probe` table: `plain`, `quiet`, `lab`, `plant` or `coarse`."""
    if kind in ("plain", "quiet"):
        return ProbeSpec(noise_mg_l=0.02 if kind == "plain" else 0.002).model_dump()
    table = ordinary_probe("lab" if kind == "lab" else "plant", np.random.default_rng(seed))
    return table.model_dump() | ({"resolution_mg_l": 0.1} if kind == "coarse" else {})


class ProbeBench(Bench):
    """The whole daemon on one such respirometer."""

    def __init__(self, folder, rate_mg_l_h, respirometer, simulation, **tables):
        changes = {
            "respirometers": {"r1": {"temperature_c": 20.0, **respirometer}},
            "outputs": {"io.air": {"verify_s": 300}},
            "storage": {"sample_batch_s": 300},
            "simulation": {"r1": simulation},
            **tables,
        }
        if respirometer.get("principle") == "lfs":
            changes["respirometers"]["r1"] |= {"do_low_mg_l": None, "do_high_mg_l": None}
        super().__init__(config_from(MINIMAL, folder, changes))
        self.plant = self.rig.plants["r1"]
        self.plant.longest_step_s = 1.0
        self.sludge = self.plant.sludge = PlainSludge(rate_mg_l_h)
        self.probe = FailingProbe(self.plant)

    @property
    def alarms(self):
        """The active alarms that name a cause."""
        active = self.node.stations["r1"].reporter.active_alarms
        return [name for name in active if name in VERDICTS]

    @property
    def is_aerated(self):
        return bool(self.plant.outputs["air"])

    def clock_s(self):
        return self.wall_offset_s + self._loop.time()

    def invert_the_valve(self):
        wiring = self.rig.instruments["io"].wiring
        write = wiring.write

        def inverted(channel, value):
            write(channel, value)
            self.plant.outputs["air"] = 1 - value

        wiring.write = inverted

    def rates_since(self, clock_s):
        return [rate for rate in self.records("rate") if rate["clock_s"] >= clock_s]

    async def until_air_is(self, is_on):
        await self.until(lambda: self.is_aerated != is_on, 3600, 1)
        await self.until(lambda: self.is_aerated == is_on, 3600, 1)
        await asyncio.sleep(0)


class CheckedLss:
    """An LSS rig with its cycle and the probe check, but no daemon. It is many times faster.

    In place of an estimator, the check is told the true rate after each sound decline. An
    estimator finds none where the probe shows too little, which `is_told_rate = False` stands for.
    """

    def __init__(self, rate_mg_l_h, settings, simulation):
        self.settings = LssSettings(principle="lss", **settings)
        self.plant = LssPlant({}, LssScenario(**simulation))
        self.plant.longest_step_s = 1.0
        self.plant.outputs["air"] = 1.0
        self.sludge = self.plant.sludge = PlainSludge(rate_mg_l_h)
        self.probe = FailingProbe(self.plant)
        self._cycle = LssCycle(self.settings, "air")
        limits = {"low_mg_l": self.settings.do_low_mg_l, "longest_off_s": 1800, "longest_on_s": 1e9}
        self.check = ProbeCheck(Rig(self.settings.poll_s, True, True, 9.09, **limits))
        self.time_s, self.tests, self._air, self.is_inverted = 0.0, 0, 1.0, False
        # When the first alarm came, which may have been before its cause was known.
        self.alarmed_s = None
        self.is_told_rate = True

    def run(self, for_s):
        """Run until there is a verdict, or for that long. Return the verdict's cause, or None."""
        until_s, check = self.time_s + for_s, self.check
        while self.time_s < until_s and check.verdict is None:
            self.time_s += self.settings.poll_s
            self.plant.advance(self.time_s)
            do_mg_l, was_testing = self.probe.read(), check.is_testing
            step = self._cycle.step(Sample(self.time_s, {"do_mg_l": do_mg_l, "air": self._air}))
            check.step(self.time_s, do_mg_l, bool(self._air), bool(step.outputs["air"]), False)
            self.tests += check.is_testing and not was_testing and not check.is_routine
            if self.alarmed_s is None and (check.verdict or check.sees_no_uptake):
                self.alarmed_s = self.time_s
            air = step.outputs["air"] if check.air_for_test is None else check.air_for_test
            is_sound = self.probe.is_sound and not self.is_inverted
            if air and not self._air and is_sound and self.is_told_rate:
                rate = self.sludge.uptake_mg_l_h
                record = {"r_o2_mg_l_h": rate, "r_o2_sd": rate / 10, "quality": "good"}
                check.doubts_rate(record, self.time_s)
            self._air = air
            self.plant.outputs["air"] = float(self._air != self.is_inverted)
        return check.verdict and check.verdict.cause
