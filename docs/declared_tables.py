"""Makes the manual's tables of alarms, steps, registers and the like from their declarations."""

import importlib
import inspect
import re
from pathlib import Path

from table_layout import code, settings_table, table

import respd
from respd.base.alarms import AlarmType
from respd.daemon.probe_check.flags import FLAGS as PROBE_FLAGS
from respd.daemon.reading_flags import READING_FLAGS
from respd.features.alarms.settings import AlarmSettings, Response, Watch
from respd.features.loops.settings import BLOCK_TYPES, Block
from respd.features.modbus_server import register_map
from respd.features.programs.settings import STEP_TYPES, Action
from respd.features.web.analysis_routes import AnalysisRoutes
from respd.features.web.live_routes import LiveRoutes
from respd.features.web.metrics import GAUGES
from respd.features.web.run_routes import RunRoutes
from respd.physics.units import UNITS
from respd.principles.lsf.fields import ALARMS as LSF_ALARMS
from respd_drivers.buses.modbus import ModbusBus
from respd_drivers.catalog import driver_names, driver_type

# Who raises a module's alarms, by the start of its name. The first that fits counts.
RAISERS = {
    "respd.features.loops": "A control loop",
    "respd.features.programs": "A program",
    "respd.principles.lff": "LFF",
    "respd.principles.gas_phase": "The gas-phase principles",
    "respd.principles.anaerobic": "The anaerobic principles",
    "respd.assays": "A test",
    "respd.daemon.group_assay": "A test",
    "respd.daemon.probe_check": "The probe check",
    "respd": "Any respirometer",
}


def sentences(text):
    """Join a docstring's lines, so that it fits in one cell."""
    return " ".join(text.split())


def alarm_types():
    """Yield who raises each type of alarm, and the type."""
    package = Path(respd.__file__).parent
    for path in sorted(package.rglob("*.py")):
        source = path.read_text(encoding="utf-8")
        if "AlarmType(" not in source:
            continue
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        raiser = next(RAISERS[start] for start in RAISERS if name.startswith(start))
        for value in vars(importlib.import_module(name)).values():
            held = value.values() if isinstance(value, dict) else [value]
            yield from ((raiser, alarm) for alarm in held if isinstance(alarm, AlarmType))
    # These two sets of alarms share their declarations with flags.
    for name, (message, advice) in LSF_ALARMS.items():
        yield "LSF", AlarmType(name, f"{message[0].upper()}{message[1:]}.", advice)
    for name in AlarmSettings.model_fields.keys() & PROBE_FLAGS.keys():
        cause, _, advice = PROBE_FLAGS[name].advice.partition(". ")
        yield "The probe check", AlarmType(name, f"{cause}.", advice)


def alarms():
    rows = {
        (f"`{alarm.name}`", raiser, alarm.cause, alarm.advice or "Follow the advice that it gives.")
        for raiser, alarm in alarm_types()
    }
    return table(["Alarm", "Raised by", "When", "What to do"], sorted(rows))


def alarm_defaults():
    rows = []
    for name, alarm in AlarmSettings():
        own = alarm.model_dump(exclude=set(Watch.model_fields))
        limits = code(f"{key} = {value:g}" for key, value in own.items())
        further = type(alarm).model_fields.keys() & Watch.model_fields.keys()
        further -= Response.model_fields.keys()
        rows.append([f"`{name}`", f"{alarm.delay_s:g}", limits, code(sorted(further))])
    return table(["Alarm", "Default `delay_s`", "Default limit", "Also takes"], rows)


def kinds(models, base):
    """Describe each kind of step or block under a heading, with the keys that `base` lacks."""
    names = {}
    for name, model in models.items():
        names.setdefault(model, []).append(name)
    parts = []
    for model, own in names.items():
        parts += [f"### {code(own)}", inspect.getdoc(model), settings_table(model, base)]
    return "\n\n".join(filter(None, parts))


def instruments():
    rows = []
    for name in driver_names():
        driver = driver_type(name)
        if name == "modbus-generic" or not driver.__module__.startswith("respd_drivers."):
            continue
        settings = driver.settings_type(driver=name, bus="any")
        line = ["Modbus" if issubclass(driver.bus_type, ModbusBus) else "text"]
        if factory := driver.factory_line:
            bauds = " or ".join(map(str, factory.bauds))
            line.append(f"{bauds} 8{factory.parity}{factory.stop_bits}")
        address = str(getattr(settings, "address", ""))
        about = sentences(inspect.getmodule(driver).__doc__)
        rows.append([f"`{name}`", about, code(driver.channels(settings)), ", ".join(line), address])
    headings = ["`driver`", "What it does, and its sources", "Default channels"]
    return table([*headings, "Protocol and factory setting", "Default `address`"], rows)


def reading_flags():
    rows = [
        [f"`{name}`", flag.quality, flag.advice] for name, flag in sorted(READING_FLAGS.items())
    ]
    return table(["Flag", "Quality", "What it means, and what to do"], rows)


def units():
    others = {}
    for unit in UNITS:
        if unit.name != unit.standard:
            others.setdefault(unit.standard, []).append(unit.name)
    rows = [[f"`{standard}`", code(names)] for standard, names in others.items()]
    return table(["respd's unit", "Also accepted"], rows)


def registers(declared, heading):
    rows = []
    for register in declared:
        places = range(register.offset, register.offset + 1 + register.is_float)
        meaning = register.meaning.format("the value") + (", in s" if register.unit == "s" else "")
        kind = "float32" if register.is_float else "uint16"
        rows.append([" and ".join(map(str, places)), kind, meaning])
    return table([heading, "Type", "Holds"], rows)


def register_fields():
    rows = [[str(offset), f"`{name}`"] for name, offset in register_map.FIELD_OFFSETS.items()]
    return table(["Offset", "Field"], rows)


def routes():
    """List the routes that have a name. Listing them uses nothing that they are built with."""
    owners = [LiveRoutes(None), RunRoutes(None, None, None, None), AnalysisRoutes(None, None, 0)]
    rows = [
        [_route_in_words(route), sentences(route.handler.__doc__)]
        for owner in owners
        for route in owner.routes()
        if route.kwargs.get("name")
    ]
    return table(["Route", "What it does"], rows)


def _route_in_words(route):
    """Write the variable parts of a path in capitals, and list the files that it may end in."""
    path, _, pattern = route.path.partition("{file:")
    path = re.sub(r"\{(\w+)[^/]*\}", lambda part: part[1].upper(), path)
    if not pattern:
        return f"`{route.method} {path}`"
    files = pattern.removesuffix("}").replace("\\", "").split("|")
    return f"`{route.method} {path}FILE`, where `FILE` is one of {code(files)}"


TABLES = {
    "alarms": alarms,
    "alarm defaults": alarm_defaults,
    "steps": lambda: kinds(STEP_TYPES, Action),
    "blocks": lambda: kinds(BLOCK_TYPES, Block),
    "instruments": instruments,
    "reading flags": reading_flags,
    "units": units,
    "node registers": lambda: registers(register_map.NODE_REGISTERS, "Register"),
    "block registers": lambda: registers(
        register_map.FIELD_REGISTERS + register_map.STATUS_REGISTERS, "Offset"
    ),
    "register fields": register_fields,
    "routes": routes,
    "gauges": lambda: table(["Gauge", "Meaning"], [[f"`{n}`", text] for n, text in GAUGES.items()]),
}
