"""`chped report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The result folder of a sweep.")],
) -> None:
    """Write a sweep's statistics and figures as one HTML page, and as files for a paper."""
    from ..report.study import write_report

    print(write_report(folder))
