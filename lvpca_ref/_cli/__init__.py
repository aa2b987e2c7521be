"""The `lvpca` command: its subcommands, and how errors and warnings reach the terminal."""

import io
import sys
import warnings
from importlib import import_module
from typing import Any

import click

from .. import __version__

# Each module holds a click command called `command`, and imports heavy libraries only inside it.
COMMANDS: dict[str, str] = {
    "demo": ".demo",
    "fit": ".fit",
    "score": ".score",
    "band-power": ".band_power",
    "associate": ".associate",
    "verify": ".verify",
    "oracle": ".oracle",
}


class BadInput(click.ClickException):
    """An error in the user's input. It is shown as one message, without a traceback."""

    exit_code = 2


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, ModuleNotFoundError):
        return f"{error}. This needs the full install of lvpca-ref: install it without --no-deps."
    if isinstance(error, MemoryError):
        return "There is not enough memory for this input. Use fewer time points or fewer workers."
    return str(error)


class _Commands(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        # A console that is not UTF-8 shows an escape for a character that it lacks.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return import_module(COMMANDS[cmd_name], __name__).command

    def invoke(self, ctx: click.Context) -> Any:
        shown: set[str] = set()

        def show(message: Warning | str, *_where: Any, **_more: Any) -> None:
            if str(message) not in shown:
                shown.add(str(message))
                click.echo(f"Warning: {message}", err=True)

        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # Click exits quietly when standard output is a closed pipe.
            except (ValueError, OSError, ImportError, MemoryError) as error:
                raise BadInput(_describe(error)) from error


@click.group(
    "lvpca",
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="lvpca-ref")
def main() -> None:
    """Localized sparse-variate PCA of multilevel, multivariate curves."""
