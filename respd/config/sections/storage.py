"""The `[storage]` table."""

from respd.config.section import Section
from respd.settings.storage import StorageSettings
from respd.settings.validation import validate

SECTION = Section("storage", lambda table, _: validate(StorageSettings, table, "storage"))
