"""What each example is for, as one figure on respd's own plant simulator. Lower is better."""

from dataclasses import dataclass, field, replace

from benchmarks.plant_control.closing import close, example
from respd_simulators.works import BatchReactor, Influent, Works, daily

DAY = 1440


def spill(day):
    return replace(daily(day), toxicant_mg_l=40.0 * (1.0 <= day < 1.5))


def shock(day):
    return Influent(strength=1 + 0.6 * (1.2 <= day < 1.45))


def holiday(day):
    return Influent(strength=0.75)


@dataclass(frozen=True)
class Purpose:
    figure: str
    score: object
    plant: object = lambda: Works(daily)
    days: float = 3
    uncontrolled: dict = field(default_factory=dict)


def peak(name):
    return lambda course: course[name][DAY:].max()


PURPOSES = {
    "aeration": Purpose(
        "mean DO error, mg/L",
        lambda c: abs(c["do"][DAY // 2 :] - 2).mean(),
        days=1.5,
        uncontrolled={"kla": 150.0},
    ),
    "return-sludge": Purpose("peak effluent ammonium, mg N/L", peak("ammonium")),
    "waste-sludge": Purpose(
        "endogenous rate off its set point after a fall in load, mg/L/h",
        lambda c: abs(c["endogenous"][-DAY:].mean() - 20),
        lambda: Works(holiday),
        days=8,
    ),
    "toxic-diversion": Purpose(
        "peak effluent ammonium after a spill, mg N/L", peak("ammonium"), lambda: Works(spill), 2.5
    ),
    "load-balancing": Purpose(
        "swing of the first tank's rate, mg/L/h", lambda c: c["first_rate"][-DAY:].std()
    ),
    "step-feed": Purpose(
        "mean difference between the tanks' rates, mg/L/h",
        lambda c: abs(c["first_rate"] - c["rate"])[DAY:].mean(),
        days=2,
    ),
    "cycle-time": Purpose(
        "hours of aeration a day",
        lambda c: 24 * c["aerated"].mean(),
        lambda: BatchReactor(lambda cycle: (30.0, 70.0, 100.0, 50.0)[cycle % 4]),
        days=2,
    ),
    "sludge-storage": Purpose(
        "peak effluent ammonium in a shock load, mg N/L", peak("ammonium"), lambda: Works(shock), 2
    ),
}


def courses(name):
    """Without the loop, and with it."""
    purpose = PURPOSES[name]
    left_alone = purpose.plant()
    left_alone.actuators |= purpose.uncontrolled
    return close(left_alone, None, purpose.days), close(
        purpose.plant(), example(name), purpose.days
    )
