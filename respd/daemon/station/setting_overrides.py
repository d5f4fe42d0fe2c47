"""A respirometer's settings as operators have changed them. The changes survive restarts."""

from typing import Any

from pydantic import Field

from respd.base.commands import Command, CommandError
from respd.base.errors import InputError
from respd.base.stored import Stored, StoredPart
from respd.base.validation import validate
from respd.config import Respirometer
from respd.principles.common.settings import RespirometerSettings
from respd.store.async_store import AsyncStore
from respd.store.state import differences

_FIXED = ("principle", "signals", "poll_s", "stale_s", "frozen_s", "autostart")
# These are only copied to rates, so the cycle can go on.
ATTRIBUTES = ("biomass", "substrate", "time_aspect")


class Set(Command):
    """The command that changes one setting."""

    key: str = Field(description="A key of the respirometer's table.")
    value: bool | int | float | str | None = Field(
        None, description="The new value. Leave it out to go back to the config's value."
    )


class Override(StoredPart):
    """A setting's value as an operator set it, and the config's value that it replaced."""

    configured: Any
    value: Any


class StoredOverrides(Stored):
    """The settings that operators have changed, by key."""

    changes: dict[str, Override]

    @classmethod
    def upgrade(cls, data: Any, version: int) -> Any:
        """Convert the form of release 0.1.0, which had a pair of values under each key."""
        return {"changes": {k: {"configured": old, "value": new} for k, (old, new) in data.items()}}


class SettingOverrides:
    """Holds the settings in force: the config's, with the changes that `set` has made.

    A change lapses once the config's own value of that key, or the principle, is edited.
    """

    def __init__(self, respirometer: Respirometer, store: AsyncStore) -> None:
        self._respirometer = respirometer
        self._configured = respirometer.settings.model_dump()
        self._slot = store.state.slot(
            StoredOverrides,
            "settings",
            respirometer.name,
            is_decision=True,
            depends_on={"principle": respirometer.settings.principle},
        )
        saved = (self._slot.get() or StoredOverrides(changes={})).changes
        self.changes: dict[str, Any] = {}
        for key, override in saved.items():
            now = {key: self._configured.get(key)}
            if edits := self._slot.edits or differences({key: override.configured}, now):
                self._tell_of_lapse(key, override.value, "; ".join(edits))
            else:
                self.changes[key] = override.value
        try:
            self.settings = self._with(self.changes)
        except InputError as error:
            for key, value in self.changes.items():
                self._tell_of_lapse(key, value, f"the edited config does not allow it: {error}")
            self.changes, self.settings = {}, respirometer.settings
        if self.changes.keys() != saved.keys():
            self._save()

    @property
    def fixed_keys(self) -> tuple[str, ...]:
        """The keys that `set` refuses."""
        return (*_FIXED, "volume_l") if self._respirometer.vessel else _FIXED

    def change(self, command: Set) -> None:
        """Apply a `set` command, or raise `CommandError` and change nothing."""
        key = command.key
        if key == "volume_l" and self._respirometer.vessel:
            raise CommandError("invalid", "key: send set_volume to say what the vessel holds")
        if key in _FIXED:
            raise CommandError("invalid", f"key: {key} can be changed only in the config")
        changes = {**self.changes, key: command.value}
        if command.value is None and key in self._configured:
            del changes[key]
        try:
            self.settings = self._with(changes)
        except InputError as error:
            raise CommandError("invalid", str(error)) from None
        self.changes = changes
        self._save()

    def _with(self, changes: dict[str, Any]) -> RespirometerSettings:
        principle, configured = self._respirometer.principle, self._respirometer.settings
        if not changes:
            return configured
        table = configured.model_dump(exclude_unset=True) | changes
        settings: RespirometerSettings = validate(principle.settings, table)
        if principle.signals(settings) != principle.signals(configured):
            raise InputError("key: that would need other signals; change it in the config")
        return settings

    def _tell_of_lapse(self, key: str, value: object, cause: str) -> None:
        self._slot.tell(f"{key} = {value}, set by command, no longer applies, because {cause}")

    def _save(self) -> None:
        changes = {
            key: Override(configured=self._configured[key], value=value)
            for key, value in self.changes.items()
        }
        self._slot.set(StoredOverrides(changes=changes))
