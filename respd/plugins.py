"""Packages with one module per named thing, so that adding one needs no list kept in step."""

import importlib
import pkgutil
from types import ModuleType


def module_names(package: str) -> list[str]:
    """The names of a package's public modules, found without importing them."""
    modules = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return sorted(module.name for module in modules if not module.name.startswith("_"))


def load_module(package: str, name: str) -> ModuleType:
    return importlib.import_module(f"{package}.{name}")
