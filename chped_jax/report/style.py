"""What all figures share. They are built without pyplot, so they need no display and no closing."""

import os
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ..files.output import atomic, check_output

SUFFIXES = (".png", ".svg", ".pdf")
# Okabe and Ito's colours, which colour-blind readers tell apart, without their pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":", "-.")
# Journals refuse Type 3 fonts; a fixed salt and no date make the same figure the same file.
_SAVING: Any = {"pdf.fonttype": 42, "svg.hashsalt": "chped", "text.usetex": False}
_UNDATED: dict[str, dict] = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}


def literal(text: object) -> str:
    """`text` as matplotlib will draw it letter for letter, never as mathematics.

    A legend skips labels that start with an underscore unless it is given its handles.
    """
    printable = "".join(c if c.isprintable() else " " for c in str(text))
    return printable.replace("$", r"\$")


def line_style(index: int) -> dict[str, Any]:
    """The colour and dash of the index-th series."""
    dash, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": DASHES[dash % len(DASHES)]}


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a figure atomically, as PNG, SVG or PDF by the file's suffix."""
    suffix = Path(path).suffix.lower()
    check_output(path, suffixes=SUFFIXES)
    with atomic(path) as temporary, matplotlib.rc_context(_SAVING), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script the font lacks
        figure.savefig(temporary, format=suffix[1:], dpi=200, metadata=_UNDATED.get(suffix))
