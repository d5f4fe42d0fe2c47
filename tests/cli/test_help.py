"""The help lists what there is, shows examples that parse, and imports little."""

import re
import shlex
import subprocess
import sys

import pytest

from respd.analysis.assays import ASSAYS
from respd.assays.aerobic.experiment import aerobic_assay_names
from respd.base.command_catalog import ENTRIES
from respd.base.plugins import module_names
from respd.cli.commands import COMMANDS
from respd.cli.main import application
from respd.principles import principle_names

HEAVY = {
    "rich",
    "numpy",
    "scipy",
    "matplotlib",
    "openpyxl",
    "aiohttp",
    "pymodbus",
    "respd.daemon.node",
}


def commands_within(command, words=()):
    for name, inner in getattr(command, "commands", {}).items():
        yield (*words, name), inner
        yield from commands_within(inner, (*words, name))


def imported_by(*words):
    code = (
        "import atexit, sys; from respd.cli.entry import enter; "
        "atexit.register(lambda: print(*sys.modules, file=sys.stderr)); enter()"
    )
    done = subprocess.run([sys.executable, "-c", code, *words], capture_output=True, check=True)
    return set(done.stderr.decode().split())


@pytest.mark.parametrize("words", ["--help", "send --help", "assay --help"])
def test_help_imports_nothing_heavy(words):
    assert not imported_by(*words.split()) & HEAVY


def test_an_assay_imports_no_other_assay_and_no_daemon():
    imported = imported_by("assay", "methane", "--help")
    assert "respd.analysis.assays.methane" in imported
    assert not imported & {"respd.analysis.assays.bod", "respd.daemon", "matplotlib", "aiomqtt"}


def test_every_command_and_aerobic_assay_is_listed():
    assert sorted(name.replace("-", "_") for name in COMMANDS) == module_names("respd.cli.commands")
    assert {name.replace("_", "-") for name in aerobic_assay_names()} <= ASSAYS.keys()


def test_every_command_has_an_example_that_parses():
    root = application(COMMANDS, ASSAYS)
    for words, command in commands_within(root):
        [example] = re.findall(r"Example: respd (.*)", command.epilog or "")
        rest, target = shlex.split(example), root
        assert tuple(rest[: len(words)]) == words
        while hasattr(target, "commands"):
            target = target.commands[rest.pop(0)]
        # This raises for an unknown option or a missing argument.
        target.make_context("respd", rest)


@pytest.mark.parametrize("words", ["", "send", "demo", "export", "calc saturation", "assay bod"])
def test_options_are_not_shown_with_python_types(respd, words):
    text = respd(*words.split(), "--help").out
    assert "Options:" in text
    assert not re.search(r"<\w+", text)


def test_the_help_names_every_principle_and_every_command_that_can_be_sent(respd):
    assert set(principle_names()) <= set(re.findall(r"\w+", respd("analyze", "--help").out))
    assert set(ENTRIES) <= set(re.findall(r"\w+", respd("send", "--help").out))


@pytest.mark.parametrize("name", ASSAYS)
def test_an_assays_example_has_valid_settings_and_lacks_only_its_files(
    name, respd, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    outcome = respd("assay", name, *shlex.split(ASSAYS[name].example))
    assert re.fullmatch(r"error: \w+\.csv: cannot be read: [^\n]*\n", outcome.err)
