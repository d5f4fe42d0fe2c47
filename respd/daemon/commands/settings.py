"""Which commands a node takes, and how many."""

from pydantic import Field, field_validator

from respd.base.command_catalog import ENTRIES
from respd.base.errors import suggest
from respd.base.settings import Settings

# They change nothing, so neither `read_only` nor `allow` withholds them.
QUERIES = ("status", "replay")
# These switch nothing on, so they are taken even if they may be meant for another daemon.
HARMLESS = (*QUERIES, "stop", "pause", "pause_program", "acknowledge", "note")


class CommandSettings(Settings):
    """The `[commands]` table, which can withhold commands and limits their rate."""

    read_only: bool = Field(
        False, description="Refuse every command but `status` and `replay`, even `stop`."
    )
    allow: list[str] | None = Field(
        None, description="The commands to take besides `status` and `replay`; all by default."
    )
    rate_per_s: float = Field(
        100.0, gt=0, le=1e6, description="Commands a second for each respirometer, in the long run."
    )
    burst: int = Field(
        2000, ge=1, le=1_000_000, description="How many may come faster than that, after a lull."
    )

    @field_validator("allow")
    @classmethod
    def _are_commands(cls, names: list[str] | None) -> list[str] | None:
        for name in set(names or ()) - set(ENTRIES):
            raise ValueError(f"no command {name!r}; {suggest(name, ENTRIES)}")
        return names

    def permits(self, name: str) -> bool:
        """Return whether the node takes a command of this name."""
        is_listed = self.allow is None or name in self.allow
        return name in QUERIES or (is_listed and not self.read_only)
