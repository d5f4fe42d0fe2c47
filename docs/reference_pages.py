"""Writes the reference pages of fields, flags and commands from their declarations: `make docs`."""

import inspect
import pkgutil
from pathlib import Path

from table_layout import code, settings_table, table

from respd.analysis.assays import ASSAYS, find_assay
from respd.analysis.catalog import result_fields, result_kinds
from respd.base.command_catalog import GROUPS
from respd.base.commands import Command
from respd.base.quality import Flags
from respd.cli.commands import COMMANDS, calc
from respd.cli.help import describe_parameter
from respd.cli.main import application
from respd.daemon.fields import COMMON
from respd.kinetics.flags import DESIGN_FLAGS, FIT_FLAGS
from respd.principles import find_principle, principle_names
from respd.principles.lss.slopes import SLOPE_UNITS

FOLDER = Path(__file__).parent / "reference"
GENERATED = "<!-- Written by `make docs` from the declarations in the code. Do not edit. -->"

FIELDS_OPENING = """\
A rate or a result is a record of named fields. The same names are used on MQTT, in exports, by
`--json` and in Python. A number that could not be estimated is `null`.

An uncertainty is one standard deviation, in the unit of its value, and has a field of its own. A
`_sd` comes from the scatter of the readings. A `_total_sd` also counts what is not known about the
probe and the rig. Where there is a total, that is the one which tables and reports show after ±."""

FLAGS_OPENING = """\
A flag names a doubt about a rate or a result. Each flag allows a quality at best: use an
`uncertain` value with care, and do not use a `bad` one. A record with no flag is `good`.

A result also inherits the flags of the rates and doses that it rests on. A flag that begins with
the role of a signal, such as `do_` or `temperature_`, and is not listed here, means that the
instrument itself marked that reading as uncertain: the rest of the name is its reason."""

COMMANDS_OPENING = """\
`respd COMMAND --help` prints the same as this page. A command exits with 0 if it worked, with 2 if
the input was wrong, and with 1 if something else failed, such as a disk or a broker."""

SEND_OPENING = """\
These commands go to a running daemon: from the page, by [MQTT](mqtt.md#commands), or with
[`respd send`](commands.md#respd-send). A rig offers only those that its equipment allows.

```sh
respd send r1 dose pump=acetate volume_ml=5 --config rig.toml
```"""


def declarations():
    """Return the declared fields by the heading under which they are listed."""
    # Principles that share their declarations, as the gas-phase ones do, are listed together.
    principles = {}
    for name in principle_names():
        fields = find_principle(name).units
        principles.setdefault(id(fields), (fields, []))[1].append(name)
    found = {"Every record": COMMON}
    found |= {f"Principle {', '.join(names)}": fields for fields, names in principles.values()}
    found["Plain slopes"] = SLOPE_UNITS
    assays = {name: find_assay(name).fields for name in ASSAYS}
    found |= {f"Assay {name}": assays[name] for name in sorted(assays)}
    for kind in result_kinds():
        if kind.replace("_", "-") not in assays:
            found[f"Result {kind}"] = result_fields(kind)
    return found | {"Command calc": calc.FIELDS}


def fields_page():
    parts = []
    for heading, fields in declarations().items():
        rows = [
            [f"`{f.name}`", f.unit or "", f.label, f.meaning, code(f.uncertainties)]
            for f in fields.declared.values()
        ]
        parts += [
            f"## {heading}",
            table(["Field", "Unit", "Label", "Meaning", "Uncertainty"], rows),
        ]
    return page("Fields", FIELDS_OPENING, parts)


def flags_page():
    """List flags by name, since someone who looks one up has only its name."""
    sources: dict[str, Flags] = {heading: own.flags for heading, own in declarations().items()}
    sources |= {"Command fit": FIT_FLAGS, "Command kinetics design": DESIGN_FLAGS}
    places = {}
    for heading, flags in sources.items():
        for flag in flags.values():
            is_common = COMMON.flags.get(flag.name) == flag
            place = "any" if is_common else heading.split(" ", 1)[1]
            places.setdefault(flag, {})[place] = None
    rows = [
        [f"`{flag.name}`", ", ".join(places[flag]), flag.quality, flag.advice]
        for flag in sorted(places, key=lambda flag: flag.name)
    ]
    headings = ["Flag", "Raised by", "Quality", "What it means, and what to do"]
    return page("Flags", FLAGS_OPENING, [table(headings, rows)])


def commands_page():
    root, parts = application(COMMANDS, ASSAYS), []
    for group in dict.fromkeys(entry.group for entry in COMMANDS.values()):
        parts.append(f"## {group}")
        for name, entry in COMMANDS.items():
            if entry.group == group:
                parts += command_parts(f"respd {name}", root.commands[name], {})
    return page("Commands", COMMANDS_OPENING, parts)


def command_parts(call, command, described):
    """Describe a command and those within it. `described` holds the tables given so far."""
    parts = [f"### {call}", inspect.cleandoc(command.help or "")]
    for paragraph in (command.epilog or "").split("\n\n"):
        example = paragraph.removeprefix("Example: ")
        parts.append(paragraph if example == paragraph else f"```sh\n{example}\n```")
    if rows := [parameter_row(parameter) for parameter in command.params]:
        options = table(["Argument or option", "Meaning"], rows)
        first = described.setdefault(options, call)
        parts.append(options if first == call else f"It takes the same options as `{first}`.")
    for name, inner in getattr(command, "commands", {}).items():
        parts += command_parts(f"{call} {name}", inner, described)
    return [part for part in parts if part]


def send_page():
    parts = []
    for group, entries in GROUPS.items():
        parts.append(f"## {group}")
        for name, entry in entries.items():
            keys = settings_table(pkgutil.resolve_name(entry.form), Command)
            parts += filter(None, [f"### {name}", entry.summary, keys])
    return page("Commands to a rig", SEND_OPENING, parts)


def parameter_row(parameter):
    written, meaning = describe_parameter(parameter)
    return [f"`{written}`", meaning]


def page(title, opening, parts):
    return "\n\n".join([f"# {title}", GENERATED, opening, *parts]) + "\n"


PAGES = {
    "fields.md": fields_page,
    "flags.md": flags_page,
    "commands.md": commands_page,
    "send.md": send_page,
}

if __name__ == "__main__":
    for file_name, make in PAGES.items():
        (FOLDER / file_name).write_text(make(), encoding="utf-8")
