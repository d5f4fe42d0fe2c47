"""Which commands a node takes, and how many."""

from pydantic import Field

from respd.settings.base import Settings

# They change nothing, so neither `read_only` nor `allow` withholds them.
QUERIES = ("status", "replay")


class CommandSettings(Settings):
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

    def permits(self, name: str) -> bool:
        is_listed = self.allow is None or name in self.allow
        return name in QUERIES or (is_listed and not self.read_only)
