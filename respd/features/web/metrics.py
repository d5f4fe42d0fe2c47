"""A node's state in Prometheus's text format."""

import math
from collections import defaultdict

from respd.base.records import Record

_RATE_FIELDS = ("r_o2_mg_l_h", "r_o2_sd", "kla_per_h", "gas_nml", "gas_nml_h")
GAUGES = {
    "respd_healthy": "1 while /health finds no problem.",
    "respd_broker_connected": "1 while the node is connected to its broker.",
    "respd_last_seq": "The number of the latest record.",
    "respd_unpublished_records": "The records that are waiting for the broker.",
    "respd_free_mib": "The free space on the disk, in MiB.",
    "respd_device_up": "1 while the device answers.",
    "respd_running": "1 while the respirometer or loop is running.",
    "respd_alarms": "The number of its active alarms.",
    "respd_alarm": "1 for each active alarm.",
    "respd_sample": "The latest reading of each field, unless it is stale.",
    "respd_sample_age_seconds": "The age of the latest readings.",
    "respd_rate": "The main fields of the latest rate, unless it is stale or bad.",
    "respd_rate_age_seconds": "The age of the latest rate.",
}


def exposition(snapshot: Record) -> str:
    """Return a snapshot of the node as metrics in Prometheus's text format.

    A stale or missing value is left out. Label values are names, which need no escaping.
    """
    families: defaultdict[str, list[str]] = defaultdict(list)

    def add(metric: str, value: object, **labels: str) -> None:
        if isinstance(value, int | float) and math.isfinite(value):
            inside = ",".join(f'{key}="{text}"' for key, text in labels.items())
            families[f"respd_{metric}"].append(
                f"{{{inside}}} {float(value)!r}" if labels else f" {float(value)!r}"
            )

    add("healthy", not snapshot["problems"])
    for key in ("broker_connected", "last_seq", "unpublished_records", "free_mib"):
        add(key, snapshot[key])
    for device, trouble in snapshot["devices"].items():
        add("device_up", not trouble, device=device)
    for name, unit in snapshot["units"].items():
        state, sample = unit["state"], unit["sample"] or {}
        add("running", state.get("mode") in ("running", "automatic", "manual"), respirometer=name)
        add("alarms", len(unit["alarms"]), respirometer=name)
        for alarm in unit["alarms"]:
            add("alarm", 1, respirometer=name, alarm=alarm["name"])
        if sample:
            add("sample_age_seconds", snapshot["clock_s"] - sample["clock_s"], respirometer=name)
        for field in sample if not unit["is_stale"] else ():
            if field != "clock_s":
                add("sample", sample[field], respirometer=name, field=field)
        if rate := state.get("rate"):
            add("rate_age_seconds", snapshot["clock_s"] - rate["clock_s"], respirometer=name)
            for field in _RATE_FIELDS if unit["is_measuring"] and rate["quality"] != "bad" else ():
                add("rate", rate.get(field), respirometer=name, field=field)
    return "".join(
        f"# HELP {metric} {GAUGES[metric]}\n# TYPE {metric} gauge\n"
        + "".join(f"{metric}{line}\n" for line in lines)
        for metric, lines in families.items()
    )
