"""The `sensorsel` command."""

from sensorsel.cli._app import main

__all__ = ["main"]
