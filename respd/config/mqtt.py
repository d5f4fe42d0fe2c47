"""The `[mqtt]` table. No file that it names is opened here, since most commands need none."""

import os
from pathlib import Path

from respd.config.model import Table
from respd.errors import InputError
from respd.settings.mqtt import MqttSettings
from respd.settings.validation import validate

_FILES = ("ca_file", "cert_file", "key_file", "password_file")
_USERNAME, _PASSWORD = "RESPD_MQTT_USERNAME", "RESPD_MQTT_PASSWORD"
_TLS_PORT = 8883


def read_mqtt(table: Table, folder: Path, place: str = "mqtt") -> MqttSettings:
    if "password" in table:
        raise InputError(
            f"{place}.password: a config gets copied and shown, so it holds no password; "
            "use password_file or password_env"
        )
    defaults: Table = {"tls": "ca_file" in table or "cert_file" in table}
    if table.get("tls", defaults["tls"]) is True:
        defaults["port"] = _TLS_PORT
    if username := os.environ.get(_USERNAME):
        defaults["username"] = username
    has_account = username or "username" in table
    if has_account and os.environ.get(_PASSWORD) and "password_file" not in table:
        defaults["password_env"] = _PASSWORD
    settings = validate(MqttSettings, defaults | table, place)
    return settings.model_copy(
        update={key: str(folder / table[key]) for key in _FILES if key in table}
    )
