"""The commands of `respd`, one module each.

A module exports `command`, which is a typer function or a `typer.Typer` group, and has a line in
`COMMANDS`. Only the module of the command that is run is imported, so that respd starts quickly.
"""

from typing import NamedTuple

from respd.base.command_catalog import GROUPS


class Entry(NamedTuple):
    """What `respd --help` knows of a command without importing it."""

    group: str
    summary: str
    # The words after `respd NAME`.
    example: str
    # A paragraph for the end of its help.
    more: str = ""


_TRY = "Try it without hardware"
_SET_UP = "Set up a rig"
_RUN = "Run a rig"
_FILES = "Analyse files"
_DATA = "Get stored data out"

_SENDABLE = "\n\n".join(f"{group}: {', '.join(names)}." for group, names in GROUPS.items())

COMMANDS = {
    "demo": Entry(_TRY, "Run a simulated respirometer, with its page.", "--scenario lfs"),
    "examples": Entry(_TRY, "Copy an example config, sample file or template.", "oecd209"),
    "sim": Entry(_TRY, "Simulate the instruments of a config.", "rig.toml"),
    "scan": Entry(_SET_UP, "List serial ports, or find the instruments on one.", "/dev/ttyUSB0"),
    "init": Entry(_SET_UP, "Ask what the rig is, and write its config.", "rig.toml"),
    "test-outputs": Entry(_SET_UP, "Switch each output briefly to prove its wiring.", "rig.toml"),
    "check": Entry(_SET_UP, "Validate a config without touching hardware.", "rig.toml"),
    "read": Entry(_SET_UP, "Read every channel once, and switch nothing.", "rig.toml --trace"),
    "notify-test": Entry(_SET_UP, "Send a test notification.", "rig.toml"),
    "run": Entry(_RUN, "Run the daemon.", "rig.toml"),
    "send": Entry(
        _RUN, "Send a command, such as start or stop.", "r1 stop --config rig.toml", _SENDABLE
    ),
    "watch": Entry(_RUN, "Print rates, results and events as they come.", "--config rig.toml"),
    "safe": Entry(_RUN, "Set every output to its safe state.", "rig.toml"),
    "inspect": Entry(_FILES, "Show how a file is read, and what to try next.", "log.csv"),
    "page": Entry(_FILES, "Open the page without a rig, and drop files on it.", "--port 8080"),
    "analyze": Entry(_FILES, "Estimate rates from a logged file.", "run.csv --principle lss"),
    "assay": Entry(_FILES, "Evaluate a test, such as BOD, BMP or toxicity.", "bod bottles.csv"),
    "fit": Entry(_FILES, "Fit a kinetic model to respirograms.", "pulse.csv --model monod"),
    "kinetics": Entry(_FILES, "List models, design a test, or fit in stages.", "models monod"),
    "influent": Entry(
        _FILES,
        "Write a wastewater as an influent file for a plant simulator.",
        "fractions.json --set total_cod_mg_l=380 --set effluent_cod_mg_l=30 --set flow_m3_d=18000",
    ),
    "convert": Entry(_FILES, "Print an instrument's export as plain CSV.", "log.txt --channel 2"),
    "calc": Entry(
        _FILES,
        "Work out oxygen solubility, a gas volume or a ThOD.",
        "saturation --temperature-c 20",
    ),
    "export": Entry(_DATA, "Write CSV, a workbook or JSON.", "rig.toml --run last --out run.xlsx"),
    "report": Entry(_DATA, "Write the report of a run.", "rig.toml --run last"),
    "backup": Entry(_DATA, "Copy the database.", "rig.toml /mnt/backups"),
    "collect": Entry(
        _DATA,
        "Write the records of many nodes to PostgreSQL.",
        "postgresql://respd@localhost/fleet --config rig.toml",
    ),
}
