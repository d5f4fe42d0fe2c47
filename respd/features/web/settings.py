"""The settings of the page."""

from ipaddress import ip_address

from pydantic import Field

from respd.base.setting_types import Host
from respd.base.settings import Settings


class WebSettings(Settings):
    """The `[web]` table."""

    host: Host = Field("127.0.0.1", description="The address to listen on; `0.0.0.0` for all.")
    port: int = Field(8080, ge=1, le=65535, description="The port.")
    names: list[str] = Field([], description="Host names by which browsers may reach it.")
    token_file: str | None = Field(
        None, description="A file that holds the token. By default respd makes `web.token`."
    )
    token_env: str | None = Field(
        None, description="An environment variable that holds the token, in place of a file."
    )
    max_upload_mib: float = Field(
        50.0, gt=0, le=1000, description="The most that the files of one analysis may hold."
    )

    @property
    def is_loopback(self) -> bool:
        """Whether only this computer can reach the page."""
        try:
            return ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"
