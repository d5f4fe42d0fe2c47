"""The `[mqtt]` table."""

from pathlib import Path

from respd.config.model import Table
from respd.settings.mqtt import MqttSettings
from respd.settings.validation import validate


def read_mqtt(table: Table, folder: Path) -> MqttSettings:
    return validate(MqttSettings, table, "mqtt")
