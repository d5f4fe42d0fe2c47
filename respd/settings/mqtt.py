"""How to reach the broker."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from respd.settings.base import Settings


def _is_a_host(host: str) -> str:
    if not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9A-Fa-f.]*:[0-9A-Fa-f.]*:\S*", host):
        raise ValueError(f"should be a host name or address without a scheme or port, not {host!r}")
    return host


def _is_a_variable(name: str) -> str:
    # The message does not quote it: it may be the password itself.
    if not re.fullmatch(r"[A-Z_][A-Z0-9_]*", name):
        raise ValueError("should be the name of an environment variable, in capitals")
    return name


Host = Annotated[str, AfterValidator(_is_a_host)]
Text = Annotated[str, Field(pattern=r"^[^\x00]+$", max_length=4096)]
Variable = Annotated[str, AfterValidator(_is_a_variable)]


class MqttSettings(Settings):
    """It names where the secrets are, and never holds one."""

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
        None, description="Its key, without a passphrase, unless `cert_file` holds that too."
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
