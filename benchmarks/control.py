"""The loops of `examples/control` on BSM1, and on respd's own plant where BSM1 cannot serve."""

import argparse
import contextlib
import json
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.plant_control.closing import STEP_S, close, example
from benchmarks.plant_control.purposes import PURPOSES, courses
from benchmarks.tables import print_table

TARGET_RATIO = 0.6


def strategies(endogenous_mg_l_h):
    aeration = example("aeration")
    feedback = {"kla": aeration.blocks["kla"].model_copy(update={"feedforward": 0.0})}
    return {
        "open-loop": None,
        "do-pi": aeration.model_copy(
            update={"blocks": feedback, "inputs": {"do": aeration.inputs["do"]}}
        ),
        "do-pi-ff": aeration,
        "return-sludge": example("return-sludge"),
        "waste-sludge": example("waste-sludge").model_copy(update={"setpoint": endogenous_mg_l_h}),
        "step-feed": example("step-feed"),
    }


def on_bsm1(is_quick):
    """Quick: two dry days, but for the first six hours. Otherwise the second week, after a day."""
    try:
        # The package would log to standard output.
        with contextlib.redirect_stdout(sys.stderr):
            from benchmarks.plant_control.bsm1 import Bsm1, influent
    except ModuleNotFoundError as error:
        sys.exit(f"{error}: install the extra, as in pip install '.[bench]'")
    plant = Bsm1()
    chosen = strategies(plant.measures()["endogenous"])
    first_day, lead_d, days = (0, 0.25, 2) if is_quick else (6, 1, 8)
    for weather in ["dry"] if is_quick else ["dry", "rain"]:
        for name, settings in chosen.items():
            course = close(plant.restart(influent(weather), first_day), settings, days)
            kept = {key: values[round(lead_d * 86400 / STEP_S) :] for key, values in course.items()}
            yield {
                "strategy": name,
                "weather": weather,
                "do_iae": float(abs(kept["do"] - 2).sum() * STEP_S / 86400),
                "eqi_kg_d": float(kept["eqi"].mean()),
                "aeration_kwh_d": float(kept["aeration"].mean()),
                "ammonium_max_mg_l": float(kept["ammonium"].max()),
            }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two dry days, on BSM1 only")
    parser.add_argument("--json", action="store_true", help="a line for each strategy on BSM1")
    options = parser.parse_args()
    rows = list(on_bsm1(options.quick))
    if options.json:
        print(*map(json.dumps, rows), sep="\n")
    else:
        cells = [[v if isinstance(v, str) else f"{v:.4g}" for v in row.values()] for row in rows]
        print_table("BSM1", list(rows[0]), cells)
    if not (options.json or options.quick):
        scores = [
            [name, purpose.figure, *(f"{purpose.score(course):.3g}" for course in courses(name))]
            for name, purpose in PURPOSES.items()
        ]
        print_table("respd's plant", ["Example", "Figure", "Without", "With"], scores)
    iae = {(row["strategy"], row["weather"]): row["do_iae"] for row in rows}
    ratio = max(
        value / iae["do-pi", weather]
        for (name, weather), value in iae.items()
        if name == "do-pi-ff"
    )
    print(
        f"do-pi-ff has {ratio:.2f} of the DO error of do-pi; the target is {TARGET_RATIO}",
        file=sys.stderr,
    )
    sys.exit(int(ratio > TARGET_RATIO))


if __name__ == "__main__":
    main()
