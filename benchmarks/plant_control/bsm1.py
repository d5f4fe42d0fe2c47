"""BSM1, put together from the reactors and the settler of the `bsm2-python` package."""

from importlib.resources import files

import numpy as np
from bsm2_python.bsm2.asm1_bsm2 import ASM1Reactor
from bsm2_python.bsm2.helpers_bsm2 import Combiner
from bsm2_python.bsm2.init import asm1init_bsm1 as asm
from bsm2_python.bsm2.init import plantperformanceinit_bsm1, settler1dinit_bsm2
from bsm2_python.bsm2.plantperformance import PlantPerformance
from bsm2_python.bsm2.settler1d_bsm2 import Settler

SS, XBH, XBA, SO, SNH, Q = 1, 4, 5, 7, 9, 14
VOLUMES = np.array([asm.VOL1, asm.VOL2, asm.VOL3, asm.VOL4, asm.VOL5], dtype=float)


def influent(weather):
    """Fourteen days, a row each quarter of an hour."""
    path = files("bsm2_python") / f"data/{weather}influent.csv"
    return np.loadtxt(path, delimiter=",", converters={1 + Q: _flow})[:, 1:]


def _flow(text):
    """The package's rain file has a point between thousands, as in 21.477 and 30.044.50."""
    flow = float(text.replace(".", "", text.count(".") - 1)) if text.count(".") > 1 else float(text)
    return flow * 1000 if flow < 100 else flow


def with_flow(stream, flow):
    changed = stream.copy()
    changed[Q] = flow
    return changed


def oxygen_uptake_mg_l_h(y):
    growth = asm.MU_H * y[SS] / (asm.K_S + y[SS]) * y[SO] / (asm.K_OH + y[SO]) * y[XBH]
    nitrifiers = asm.MU_A * y[SNH] / (asm.K_NH + y[SNH]) * y[SO] / (asm.K_OA + y[SO]) * y[XBA]
    return ((1 - asm.Y_H) / asm.Y_H * growth + (4.57 - asm.Y_A) / asm.Y_A * nitrifiers) / 24


class Bsm1:
    """Made in the open loop's steady state for the mean dry influent. Step feed enters tank 4."""

    def __init__(self):
        self._tanks = [
            ASM1Reactor(
                0.0,
                volume,
                asm.YINIT1.astype(float),
                asm.PAR1,
                0.0,
                0.0,
                tempmodel=False,
                activate=False,
            )
            for volume in VOLUMES
        ]
        made = settler1dinit_bsm2
        self._settler = Settler(
            made.DIM,
            made.LAYER,
            asm.QR,
            asm.QW,
            made.settlerinit.copy(),
            made.SETTLERPAR,
            asm.PAR1,
            False,
            made.MODELTYPE,
        )
        self._combiner = Combiner()
        self._performance = PlantPerformance(plantperformanceinit_bsm1.PP_PAR)
        dry = influent("dry")
        mean = with_flow(np.average(dry, axis=0, weights=dry[:, Q]), dry[:, Q].mean())
        self._returned = with_flow(mean, asm.QR)
        self.begin(mean[None], 0)
        for _ in range(150 * 24):
            self.step(3600)
        self._steady = (
            [tank.y0.copy() for tank in self._tanks],
            self._settler.ys0.copy(),
            self._returned.copy(),
        )

    def restart(self, rows, day):
        tanks, settler, returned = self._steady
        for tank, state in zip(self._tanks, tanks, strict=True):
            tank.y0 = state.copy()
        self._settler.ys0, self._returned = settler.copy(), returned.copy()
        return self.begin(rows, day)

    def begin(self, rows, day):
        self._rows, self._day = rows, day
        self.actuators = {
            "kla": 84.0,
            "return_flow": float(asm.QR),
            "waste_flow": float(asm.QW),
            "step_share": 0.0,
        }
        return self

    def step(self, step_s):
        days, set_to = step_s / 86400, self.actuators
        feed = self._rows[int(self._day * 96) % len(self._rows)]
        late = with_flow(feed, feed[Q] * set_to["step_share"])
        recycle = with_flow(self._tanks[-1].y0, asm.QINTR)
        returned = with_flow(self._returned, set_to["return_flow"])
        stream = self._combiner.output(with_flow(feed, feed[Q] - late[Q]), returned, recycle)
        self._klas = np.array([0.0, 0.0, 240.0, 240.0, set_to["kla"]])
        for number, (tank, kla) in enumerate(zip(self._tanks, self._klas, strict=True)):
            if number == 3 and late[Q]:
                stream = self._combiner.output(stream, late)
            tank.kla = kla
            stream = tank.output(days, self._day, stream)
        self._settler.q_r, self._settler.q_w = set_to["return_flow"], set_to["waste_flow"]
        settled = self._settler.output(days, self._day, with_flow(stream, stream[Q] - asm.QINTR))
        self._returned, self._effluent = settled[0], settled[2]
        self._day += days

    def measures(self):
        first, last = self._tanks[2].y0, self._tanks[4].y0
        # Death and regrowth, expressed as the oxygen that resting sludge takes up.
        resting = asm.B_H * (1 - asm.F_P) * (1 - asm.Y_H) * last[XBH] / 24
        return {
            "do": last[SO],
            "flow": last[Q],
            "rate": oxygen_uptake_mg_l_h(last),
            "first_rate": oxygen_uptake_mg_l_h(first),
            "endogenous": resting,
            "ammonium": self._effluent[SNH],
            "eqi": float(np.ravel(self._performance.eqi(self._effluent))[0]),
            "aeration": 8 / 1800 * float(VOLUMES @ self._klas),
        }
