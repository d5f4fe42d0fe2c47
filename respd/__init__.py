"""respd runs respirometers unattended. Its submodules are internal: see docs/architecture.md."""

__version__ = "0.1.0"
__all__ = ["__version__"]
