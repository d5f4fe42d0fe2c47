"""Finds buses and drivers by the names that a config uses."""

import importlib
import pkgutil
from collections.abc import Mapping
from functools import cache
from types import ModuleType
from typing import Any

from respd_drivers import buses, instruments
from respd_drivers.bus import Bus
from respd_drivers.driver import AnyDriver


def _module_names(package: ModuleType) -> list[str]:
    modules = pkgutil.iter_modules(package.__path__)
    return sorted(module.name for module in modules if not module.name.startswith("_"))


@cache
def bus_types() -> Mapping[str, type[Bus[Any]]]:
    modules = (importlib.import_module(f"{buses.__name__}.{name}") for name in _module_names(buses))
    return {protocol: bus for module in modules for protocol, bus in module.BUSES.items()}


def driver_names() -> list[str]:
    return [name.replace("_", "-") for name in _module_names(instruments)]


def driver_type(name: str) -> type[AnyDriver]:
    module = importlib.import_module(f"{instruments.__name__}.{name.replace('-', '_')}")
    driver: type[AnyDriver] = module.DRIVER
    return driver
