"""What a user asks of an analysis, in the same form from the command line, the page or Python."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from respd.analysis.options import FILE_OPTIONS, Option
from respd.base.errors import InputError
from respd.files.recording import FileOptions
from respd.files.source import Source
from respd.files.text import Note


class UnknownOptionError(InputError, TypeError):
    """An option that the analysis does not have. To Python it is an unexpected keyword."""


class UnreportedNote(str):
    """A note that a report leaves out, because one of its tables says the same."""


def ignore_note(message: str) -> None:
    """Drop a note, for a caller that does not want them."""


def each_once(note: Note) -> Callable[[str], None]:
    """Return a function that passes each message on to `note` the first time that it comes."""
    said: set[str] = set()

    def say(message: str) -> None:
        if message not in said:
            said.add(message)
            note(message)

    return say


@dataclass(frozen=True)
class Request:
    """The tables to analyse, the settings, and the options.

    `settings` holds what `--set` gives. `options` holds values by `Option.name`: text or a number,
    a list for a repeated option, or a mapping for `ROLE=VALUE` pairs. `note` is told whatever is
    detected, assumed or skipped. No option names a file to write: see `respd.analysis.outputs`.
    """

    sources: Sequence[Source]
    settings: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    note: Note = ignore_note

    def check(self, offered: Sequence[Option]) -> None:
        """Refuse a request without a table, and any option or value that is not offered."""
        if not self.sources:
            raise InputError("there is nothing to analyse: give a file")
        known = {option.name: option for option in offered}
        for name, value in self.options.items():
            if value is None or value is False:
                continue
            if name not in known:
                near = get_close_matches(name, known, n=1)
                hint = f"did you mean {near[0]!r}?" if near else "settings go in a dictionary"
                raise UnknownOptionError(f"No such option: {name}; {hint}")
            _check_value(known[name], value)

    def source(self) -> Source:
        """Return the table of an analysis that takes only one."""
        if len(self.sources) != 1:
            raise InputError(f"give one file, not {len(self.sources)}")
        return self.sources[0]

    def texts(self, name: str) -> list[str]:
        """Return the values of a repeated option, as they would be typed."""
        return as_texts(self.options.get(name))

    def text(self, name: str) -> str | None:
        """Return the value of an option that takes one, or None if it is not given."""
        return next(iter(self.texts(name)), None)

    @property
    def reading(self) -> FileOptions:
        """The options that say how to read a table."""
        single = {own.name: self.text(own.name) for own in FILE_OPTIONS if own.takes == "one"}
        return FileOptions(self.texts("column"), self.texts("unit"), **single)


def as_texts(value: Any) -> list[str]:
    """Return one value, a list of values or a mapping by role as the texts of an option."""
    if isinstance(value, Mapping):
        return [f"{role}={item}" for role, item in value.items() if item is not None]
    if isinstance(value, list | tuple):
        return [str(item) for item in value]
    return [] if value is None or value is False else [str(value)]


def _check_value(option: Option, value: Any) -> None:
    if option.takes == "switch":
        if value is not True:
            raise InputError(f"{option.name}={value!r}: give True or False")
        return
    texts = as_texts(value)
    if value is True:
        raise InputError(f"{option.name} takes a value: {option.metavar}")
    if option.takes == "one" and len(texts) > 1:
        hint = "; for several vessels, give column a list" if option.name == "channel" else ""
        raise InputError(f"{option.name} takes one value{hint}")
    if option.choices and texts and texts[0] not in option.choices:
        raise InputError(f"{option.name}={value!r}: choose from {', '.join(option.choices)}")
