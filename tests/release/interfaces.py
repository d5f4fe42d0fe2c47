"""Describes what respd offers to other programs, as plain JSON.

A release's description is written once, with that release first in PYTHONPATH and with the library
versions that it pinned:

    PYTHONPATH=RELEASE:. python -P tests/release/interfaces.py > tests/release/VERSION.json
"""

import asyncio
import contextlib
import importlib
import inspect
import io
import json
import os
import pkgutil
import re
import sys
import tarfile
import tempfile
import typing
from pathlib import Path
from unittest.mock import patch

import aiohttp
import structlog
from pydantic import BaseModel

from respd.cli.main import main
from respd.config import load_config
from tests.release.upgrade import broker_in_memory
from tests.support.live import HOST, free_port
from tests.support.node import Bench
from tests.support.virtual_time import run_virtual

HERE = Path(__file__).parent


def run_command(*words):
    """Run the command line, and return its exit code and what it printed."""
    printed = io.StringIO()
    with (
        patch.dict(os.environ, COLUMNS="200"),
        patch("respd.logs.configure_logging"),
        contextlib.redirect_stdout(printed),
    ):
        try:
            main(list(words))
        except SystemExit as leaving:
            return leaving.code or 0, printed.getvalue()


def flags(*words):
    """Return each command's flags, each with whether it takes a value, and what it requires."""
    text = run_command(*words, "--help")[1]
    described = {"flags": {}, "required": text.count("[required]")}
    # An option's names are followed by a name for its value, unless it is a switch.
    for names, value in re.findall(r"(?m)^  (-[\w-]+(?:, -[\w-]+)*)( \S)?", text):
        described["flags"] |= dict.fromkeys(names.split(", "), bool(value))
    found = {" ".join(words): described}
    for name in re.findall(r"(?m)^  ([a-z][\w-]*) ", text):
        found |= flags(*words, name)
    return found


def signatures():
    """Return the parameters of every public function, class and method, and other members."""
    found = {}
    for module in map(importlib.import_module, ("respd.api", "respd_drivers")):
        for name in module.__all__:
            thing, place = getattr(module, name), f"{module.__name__}.{name}"
            found[place] = {"parameters": _parameters(thing)}
            if inspect.isclass(thing):
                found[place]["abstract"] = sorted(getattr(thing, "__abstractmethods__", ()))
                found[place]["bases"] = [
                    base.__name__ for base in thing.__mro__ if base.__name__ in module.__all__
                ]
                for member in _own_members(thing):
                    found[f"{place}.{member}"] = {
                        "parameters": _parameters(getattr(thing, member, None)),
                        "is_async": inspect.iscoroutinefunction(getattr(thing, member, None)),
                    }
    return found


def _own_members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("respd")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def _parameters(thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, p.default is not p.empty] for p in parameters]


def settings():
    """Return the keys of every table: of configs, `--set`, programs, models and commands."""
    found = {}
    for package in map(importlib.import_module, ("respd", "respd_drivers", "respd_simulators")):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if module.name.endswith("__main__") or ".examples" in module.name:
                continue
            for model in vars(importlib.import_module(module.name)).values():
                is_model = type(model) is type(BaseModel) and model.__module__ == module.name
                if is_model and model.model_fields:
                    found[f"{module.name}:{model.__name__}"] = _keys(model)
    return found


def _keys(model):
    fields = {field.alias or key: field for key, field in model.model_fields.items()}
    return {
        "keys": {key: _choices(field.annotation) for key, field in fields.items()},
        "required": [key for key, field in fields.items() if field.is_required()],
    }


def _choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for inner in typing.get_args(annotation) for choice in _choices(inner)]


def unpack_examples(folder):
    """Unpack the examples and the input files of release 0.1.0, and return the configs' paths."""
    with tarfile.open(HERE / "0.1.0-files.tar.gz") as archive:
        # Python has these filters only from 3.11.4 on, and Debian 12 comes with 3.11.2.
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return sorted([*folder.glob("examples/*.toml"), *folder.glob("examples/control/*.toml")])


def topics(config_path):
    """Return the fields on each topic in a daemon's first moments, with its `meta` in full."""
    found = {}

    def note(topic, body):
        kept = shape(body)
        if topic.endswith("/meta"):
            for name, unit in body["respirometers"].items():
                units = {key: unit[key] for key in ("sample", "fields")}
                commands = dict.fromkeys(unit["commands"])
                kept["respirometers"][name] |= units | {"commands": commands}
        if not topic.endswith("/event"):
            found[topic] = found.get(topic, {}) | kept

    async def scenario():
        bench = Bench(load_config(config_path))
        async with bench.running():
            await asyncio.sleep(
                1 + max(r.settings.poll_s for r in bench.config.respirometers.values())
            )

    with broker_in_memory(note):
        run_virtual(scenario())
    return found


async def routes(folder):
    """Return the fields of each route's answer, from a daemon on loopback."""
    port = free_port()
    config = (HERE / "schema-2/lss/respd.toml").read_text() + f"\n[web]\nport = {port}\n"
    (folder / "web.toml").write_text(config)
    bench, found = Bench(load_config(folder / "web.toml")), {}
    async with bench.running(), aiohttp.ClientSession(f"http://{HOST}:{port}") as client:

        async def ask(method, route, **options):
            async with client.request(method, route, **options) as response:
                assert response.status == 200, f"{method} {route}"
                is_json = response.content_type == "application/json"
                return await (response.json() if is_json else response.text())

        state = None
        async with asyncio.timeout(30):
            while not (state and state["units"]["r1"]["sample"]):
                await asyncio.sleep(0.05)
                with contextlib.suppress(aiohttp.ClientConnectionError):
                    state = await ask("GET", "/api/state")
        span = {"from_s": state["clock_s"] - 60, "to_s": state["clock_s"] + 60}
        token = {"Authorization": f"Bearer {(folder / 'data/web.token').read_text()}"}
        found["/"] = {"is_html": "<html" in await ask("GET", "/")}
        found["/api/state"] = shape(state)
        found["/health"] = shape(await ask("GET", "/health"))
        found["/metrics"] = dict.fromkeys(re.findall(r"# TYPE (.*)", await ask("GET", "/metrics")))
        found["/api/r1/history"] = shape(await ask("GET", "/api/r1/history", params=span))
        command = {"id": "a", "cmd": "status"}
        found["/api/r1/cmd"] = shape(await ask("POST", "/api/r1/cmd", json=command, headers=token))
    return found


def printed_fields(folder, call):
    """Return the fields of each kind of record that a file command prints."""
    with contextlib.chdir(folder / "calls" / call):
        code, text = run_command(*json.loads(Path("arguments.json").read_text()))
    assert code == 0
    found = {}
    for record in map(json.loads, text.splitlines()):
        if record.get("type") != "event":
            kind = " ".join(filter(None, (record.get("type"), record.get("assay"))))
            found[kind] = found.get(kind, {}) | shape(record)
    return found


def shape(body):
    """Return the keys of a JSON object, and of the objects within it, without their values."""
    return {key: shape(value) if isinstance(value, dict) else None for key, value in body.items()}


# One example of each principle and of each feature that adds topics or fields.
EXAMPLES_WITH_TOPICS = (
    "lss lsf lsf-two-probes lff gss gsf gfs gff manometric volumetric bmp coen control/aeration"
)


def describe(folder):
    unpack_examples(folder)
    return {
        "flags": flags(),
        "signatures": signatures(),
        "settings": settings(),
        "topics": {
            name: topics(folder / "examples" / f"{name}.toml")
            for name in EXAMPLES_WITH_TOPICS.split()
        },
        "routes": asyncio.run(routes(folder)),
        "printed": {
            call.name: printed_fields(folder, call.name) for call in sorted(folder.glob("calls/*"))
        },
    }


if __name__ == "__main__":
    structlog.configure(logger_factory=structlog.PrintLoggerFactory(sys.stderr))
    with tempfile.TemporaryDirectory() as scratch:
        description = describe(Path(scratch))
    # One line for each command, signature, table and so on.
    sections = (
        f"{json.dumps(section)}: {{\n"
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(item)}" for name, item in items.items())
        + "\n}"
        for section, items in description.items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
