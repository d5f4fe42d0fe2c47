"""Sets outputs safe in place of a daemon that has died. It needs no database and no broker."""

import fcntl
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from respd.base.errors import RespdError, located
from respd.clock import Clock
from respd.config import Config, parse_config
from respd.config.toml import read_tables
from respd.daemon.hardware import Hardware
from respd.daemon.outputs import Outputs
from respd.store.database import LOCK_NAME
from respd.tasks import background

_WIRING = ("node", "buses", "devices", "outputs")
# Someone may be waiting to read what is wrong with the config.
_DESPITE_CONFIG_S = 3.0


def load_wiring(path: Path) -> Config:
    """Read only the tables that outputs need, so that no slip elsewhere leaves a pump on."""
    with located(path):
        tables = read_tables(path, _WIRING)
        if isinstance(node := tables.get("node"), dict):
            node.pop("renamed", None)  # it names tables that are not read here
        return parse_config(tables, path.absolute().parent)


async def set_all_safe(config: Config, timeout_s: float) -> dict[str, str]:
    """Set every output safe, and return each that is not confirmed, with the reason."""
    with daemon_kept_out(config.data_dir):
        hardware = Hardware(config)
        outputs = Outputs(config.outputs, hardware, Clock())
        # As in the daemon, each output's own watch keeps a dead device from holding up the others.
        async with background(hardware.run()), background(outputs.run()):
            unsafe = await outputs.make_all_safe(timeout_s)
    return {name: outputs.problems.get(name, f"no answer in {timeout_s:g} s") for name in unsafe}


async def set_safe_despite_config(path: Path) -> dict[str, str]:
    """Set outputs safe for a daemon that cannot start, and return those that are not confirmed.

    Nothing is switched if the wiring itself cannot be read, if a daemon is running, or if none has
    ever run on the data folder and so none can have left a pump on.
    """
    with suppress(RespdError, OSError):
        config = load_wiring(path)
        if (config.data_dir / LOCK_NAME).exists():
            return await set_all_safe(config, _DESPITE_CONFIG_S)
    return {}


def describe_unsafe(problems: Mapping[str, str]) -> list[str]:
    """Return a line for each output that could not be confirmed safe."""
    return [f"{name} is not confirmed to be safe: {why}" for name, why in problems.items()]


@contextmanager
def daemon_kept_out(folder: Path) -> Iterator[None]:
    """Hold the folder's lock if there is one, making no file that the daemon could not open."""
    with ExitStack() as stack:
        try:
            lock = stack.enter_context((folder / LOCK_NAME).open("rb"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RespdError(f"respd is running on {folder}: send it stop, or end it") from None
        except PermissionError:
            raise RespdError(
                f"cannot tell whether respd is running on {folder}: run this as its user"
            ) from None
        except OSError:
            pass  # no daemon has run here, or the disk has failed
        yield
