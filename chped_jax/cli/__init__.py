"""The `chped` command: argument parsing and printing, nothing else.

Each command imports what it needs when it runs, so that `--help` and `cases` never load JAX.
"""

import atexit
import gc
import io
import sys
import warnings
from typing import Annotated

import typer

from .. import __version__
from ..errors import InputError, InputWarning
from .algorithms import algorithms
from .audit import audit
from .cases import cases
from .report import report
from .reproduce import reproduce
from .run import run
from .solve import solve
from .sweep import sweep

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"chped {__version__}")
        raise typer.Exit()


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Combined heat and power economic dispatch."""


for _command in (solve, run, audit, cases, algorithms, sweep, report, reproduce):
    app.command()(_command)


def _print_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _collect_seldom() -> None:
    """Searching JAX's modules for cycles, on the way and at exit, is a fifth of a short command."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Exit status: 0 done, 1 infeasible or a failed audit, 2 bad input."""
    if arguments is None:  # the process is ours
        _collect_seldom()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a code page may lack a letter of a unit's name
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = _print_warning
        try:
            app(arguments, prog_name="chped")
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2)
