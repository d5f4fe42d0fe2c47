"""Settings of an assay that the daemon runs over several respirometers."""

from pydantic import Field

from respd.settings.base import Settings


class GroupSettings(Settings):
    assay: str = Field(description="The kind of assay.")
