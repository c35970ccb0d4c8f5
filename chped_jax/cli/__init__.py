"""The `chped` command: argument parsing and printing, nothing else.

Each command imports what it needs when it runs, so that `--help` and `cases` never load JAX.
"""

import sys
import warnings
from typing import Annotated

import typer

from ..errors import InputError, InputWarning

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        from .. import __version__

        print(f"chped {__version__}")
        raise typer.Exit()


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Combined heat and power economic dispatch."""


for _name in ["solve", "run", "audit", "cases", "algorithms", "sweep", "report", "reproduce"]:
    try:
        _module = __import__(f"{__name__}.{_name}", fromlist=[_name])
    except ModuleNotFoundError as _error:
        if _error.name != f"{__name__}.{_name}":
            raise
    else:
        app.command()(getattr(_module, _name))


def _print_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Exit status: 0 done, 1 infeasible or a failed audit, 2 bad input."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = _print_warning
        try:
            app(arguments, prog_name="chped")
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2)
