"""The `[mqtt]` table, which says how to reach the broker.

No file that it names is opened here, since most commands need none.
"""

import os
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from respd.base.errors import InputError
from respd.base.setting_types import Host, Text, Variable
from respd.base.settings import Settings
from respd.base.validation import validate


class MqttSettings(Settings):
    """How to reach the broker. It names where the secrets are, and never holds one."""

    host: Host = Field("127.0.0.1", description="The broker's name or address.")
    port: int = Field(1883, ge=1, le=65535, description="The broker's port; 8883 with TLS.")
    keepalive_s: int = Field(
        15, ge=1, le=3600, description="A silent broker or daemon is noticed in about twice this."
    )
    tls: bool = Field(
        False,
        description="Encrypt, and check the broker's certificate and name. `ca_file` or "
        "`cert_file` turns it on.",
    )
    ca_file: Text | None = Field(
        None, description="The authorities to trust, as PEM; the system's by default."
    )
    cert_file: Text | None = Field(None, description="This client's certificate, as PEM.")
    key_file: Text | None = Field(
        None, description="The certificate's key, with no passphrase, unless `cert_file` holds it."
    )
    username: Text | None = Field(
        None, description="The account on the broker; `RESPD_MQTT_USERNAME` by default."
    )
    password_file: Text | None = Field(None, description="A file that holds the password.")
    password_env: Variable | None = Field(
        None,
        description="The environment variable that holds the password; without either key, "
        "`RESPD_MQTT_PASSWORD` if that is set.",
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.tls and (self.ca_file or self.cert_file):
            raise ValueError("ca_file and cert_file need TLS, but tls is false")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")
        if self.password_file and self.password_env:
            raise ValueError("give password_file or password_env, not both")
        return self


_FILES = ("ca_file", "cert_file", "key_file", "password_file")
_USERNAME, _PASSWORD = "RESPD_MQTT_USERNAME", "RESPD_MQTT_PASSWORD"
_TLS_PORT = 8883


def read_mqtt(table: dict[str, Any], folder: Path, place: str = "mqtt") -> MqttSettings:
    """Validate an `[mqtt]` table, with the defaults that TLS and the environment imply."""
    if "password" in table:
        raise InputError(
            f"{place}.password: a config gets copied and shown, so it holds no password; "
            "use password_file or password_env"
        )
    defaults: dict[str, Any] = {"tls": "ca_file" in table or "cert_file" in table}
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
