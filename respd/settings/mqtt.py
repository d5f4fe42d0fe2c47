"""How to reach the broker."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from respd.settings.base import Settings


def _is_a_host(host: str) -> str:
    if not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9A-Fa-f.]*:[0-9A-Fa-f.]*:\S*", host):
        raise ValueError(f"should be a host name or address without a scheme or port, not {host!r}")
    return host


Host = Annotated[str, AfterValidator(_is_a_host)]


class MqttSettings(Settings):
    host: Host = Field("127.0.0.1", description="The broker's name or address.")
    port: int = Field(1883, ge=1, le=65535, description="The broker's port.")
    keepalive_s: int = Field(
        15, ge=1, le=3600, description="A silent broker or daemon is noticed in about twice this."
    )
