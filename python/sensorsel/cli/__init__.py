"""The `sensorsel` command. Heavy libraries are imported by the commands that need them."""

from pathlib import Path
from typing import Annotated

import typer

__all__ = ["main"]

_app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@_app.callback()
def _root() -> None:
    """Choose sensors, and reconstruct what they do not measure."""


@_app.command("demo")
def _demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", help="Where to write the figure.", dir_okay=False)
    ] = Path("sensorsel-demo.png"),
) -> None:
    """Keep 15 of 144 US weather stations, and reconstruct the rest on held-out days."""
    from sensorsel.cli._demo import run

    run(output)


def main() -> None:
    """Run the command line; bad input gets one line and exit status 1."""
    try:
        _app()
    except (ImportError, OSError, ValueError) as error:
        typer.echo(f"error: {error}", err=True)
        raise SystemExit(1) from None
