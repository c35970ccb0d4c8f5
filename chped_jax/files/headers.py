"""What each column of a table of units stands for."""

import re
import unicodedata
import warnings
from difflib import get_close_matches

from ..errors import InputError, InputWarning
from ..model.case import Cost
from ..model.checks import LETTERS
from . import cells
from .table import Table
from .text import fold

LIMITS = ("p_min", "p_max", "h_min", "h_max")
COSTS = tuple(f"cost_{term}" for term in Cost.model_fields)
VALVE = ("valve_amplitude", "valve_frequency")
# Columns that are about heat in a boiler's row, and about power in any other.
EITHER = {
    "min": ("p_min", "h_min"),
    "max": ("p_max", "h_max"),
    "linear": ("cost_p", "cost_h"),
    "quadratic": ("cost_p2", "cost_h2"),
}
OF_CASE = ("power_demand", "heat_demand", "loss_B00", "case_name", "case_source", "format")

_P, _H = "(pg?|power|electric(al|ity)?|el|pel)", "(h|q|heat|th|qth|pth)"
_MIN, _MAX = "(min(imum)?|lower)", "(max(imum)?|upper)"
_TERMS = {
    "const": "const(ant)?|fixed|noload",
    "p": f"p|linear{_P}|{_P}linear",
    "p2": f"p2|psquared?|quad(ratic)?{_P}|{_P}quad(ratic)?",
    "p3": f"p3|cubic{_P}?|{_P}cubic",
    "h": f"h|linear{_H}|{_H}linear",
    "h2": f"h2|hsquared?|quad(ratic)?{_H}|{_H}quad(ratic)?",
    "ph": "ph|hp|pxh|cross",
}
_PATTERNS = {
    "name": "(unit|generator)?name",
    "label": "(unit|gen(erator)?)s?(id|no|nr|number)?|id|no|nr|label",
    "kind": "(unit)?kind",
    "type": "(unit)?type",
    "p_min": f"{_P}{_MIN}|{_MIN}{_P}(output)?",
    "p_max": f"{_P}{_MAX}|{_MAX}{_P}(output)?",
    "h_min": f"{_H}{_MIN}|{_MIN}{_H}(output)?",
    "h_max": f"{_H}{_MAX}|{_MAX}{_H}(output)?",
    "region": "(feasible)?(operating|operation)?region(corners)?|for|corners|vertices|polygon",
    **{
        f"cost_{term}": f"(cost)?({spellings})(cost|term|coeff?(icient)?)?"
        for term, spellings in _TERMS.items()
    },
    "min": f"{_MIN}(output)?",
    "max": f"{_MAX}(output)?",
    "linear": "(cost)?(linear|marginal)(cost|term|coeff?(icient)?)?",
    "quadratic": "(cost)?quad(ratic)?(cost|term|coeff?(icient)?)?",
    "valve_amplitude": "(valve(point)?)?amp(litude)?",
    "valve_frequency": "(valve(point)?)?freq(uency)?",
    "prohibited": "prohibited(operating)?(zones?)?|zones|pozs?",
    "power_demand": "(power|p)demand|demand(power|p)",
    "heat_demand": "(heat|h|q)demand|demand(heat|h|q)",
    "loss_B0": "lossb0",
    "loss_B00": "lossb00",
    "case_name": "casename",
    "case_source": "casesource",
    "format": "format(version)?",
}
_KNOWN = re.compile("|".join(f"(?P<{key}>{pattern})" for key, pattern in _PATTERNS.items()))
_LOSS_B = re.compile(r"loss[ _]?b\s*:\s*(.+)", re.IGNORECASE)
# The unit of a lettered coefficient says which term it is.
_BY_UNIT = {
    "cost_const": "hr?",
    "linear": "mw(hr?)?",
    "quadratic": "mw2(hr?)?|mwh2",
    "cost_h": "mwth(hr?)?",
    "cost_h2": "mwth2(hr?)?",
}
_NOTE = re.compile(r"note|remark|comment|description|bemerkung|kommentar")
_COST_LIKE = re.compile(
    r"[$€£]|cost|price|kost|preis|coef|valve|ripple|quad|linear|cubic|heat ?rate|loss|zone|corner"
    r"|^[a-hpq][ _]?[i\d]*$|^(delta|epsilon|zeta|eta|lambda|rho|[α-ω])\b"
)


def recognise(header: str) -> str | None:
    """The template's name for a column, a bare letter, or None."""
    if partner := _LOSS_B.fullmatch(header):
        return f"loss_B:{partner[1]}"
    text = unicodedata.normalize("NFKC", header)
    stem = cells.stem(text)
    inside = re.search(r"[(\[=:](.*)", text)
    if _letter(stem) or stem == "cost":
        return (_term(inside[1], stem) if inside else None) or _letter(stem)
    if inside and _letter(cells.stem(text[: inside.start()])):  # a = p2
        return _term(inside[1], "")
    unbracketed = cells.stem(re.sub(r"(?i)[(\[](min|max)[)\]]", r"\1", text))  # Power (min)
    found = _KNOWN.fullmatch(unbracketed) or _KNOWN.fullmatch(stem)
    key = found.lastgroup if found else None
    if key in COSTS and re.search(r"[ (\[_/][kMG]W", text) and not re.search("[$€£]|/.*/", text):
        return key if "cost" in stem else None  # P (MW) is an output, not a coefficient
    return key


def _letter(stem: str) -> str | None:
    letter = re.fullmatch(f"(?:cost)?({'|'.join(LETTERS)})i?", stem)
    return letter[1] if letter else None


def _term(text: str, stem: str) -> str | None:
    found = _KNOWN.fullmatch(fold(text))
    per = re.fullmatch(r"\s*(?:[$€£]|eur|usd)\s*/(.*)", text, re.IGNORECASE)
    if per:  # d, e and f may be the valve term, or of heat with a loosely written unit
        terms = [key for key, unit in _BY_UNIT.items() if re.fullmatch(unit, fold(per[1]))]
        doubtful = _letter(stem) in ("d", "e", "f") and "th" not in fold(per[1])
        return terms[0] if terms and not doubtful else None
    return found.lastgroup if found and found.lastgroup in (*COSTS, *VALVE, *EITHER) else None


def columns(table: Table) -> dict[str, int]:
    """Each known column's place. A column that may matter and is not understood is refused."""
    places: dict[str, int] = {}
    keys = [recognise(table.heading(i)) for i in range(len(table.header))]
    _refuse_letters([table.header[i] for i, key in enumerate(keys) if key in LETTERS])
    if not set(keys) & {*LIMITS, "region", "min", "max"}:
        raise InputError(
            "no header row with limits (p_min, p_max, h_min, h_max) or a region. "
            "For a template: chped cases chp4 --out plant.xlsx"
        )
    for i, key in enumerate(keys):
        if key is None:
            _check_unknown(table, i)
        elif key not in places:
            places[key] = i
        elif key != "label":
            first, second = table.header[places[key]], table.header[i]
            raise InputError(f"columns {first!r} and {second!r} both stand for {key}.")
        if key in (*LIMITS, *COSTS, *EITHER) and cells.power_unit(table.heading(i))[0] != 1:
            raise InputError(
                f"column {table.heading(i)!r} is not in MW. Give limits in MW and MWth, "
                "and cost coefficients for outputs in those units."
            )
    return places


def _refuse_letters(headers: list[str]) -> None:
    if headers:
        raise InputError(
            f"column {', '.join(map(repr, headers))} is ambiguous: a is the quadratic term in some "
            "sources and the constant in others. Say which in each header, as in 'a (p2)', "
            f"'b (p)', 'c (const)', or rename them to {', '.join((*COSTS, *VALVE))}."
        )


def _check_unknown(table: Table, column: int) -> None:
    header = table.heading(column)
    filled = [cells.label(row.cells[column]) for row in table.rows if row.cells[column] is not None]
    is_index = not header and column == 0  # as pandas writes it
    if not filled or is_index or _NOTE.match(fold(header)):
        return
    valid = [key for key in _PATTERNS if key not in ("label", "type", *EITHER)]
    near = get_close_matches(cells.stem(header), map(fold, valid), n=1, cutoff=0.75)
    hint = f" Did you mean {next(k for k in valid if fold(k) == near[0])!r}?" if near else ""
    shown = repr(header) if header else f"number {column + 1}, which has no header,"
    matters = near or not header or _COST_LIKE.search(header.casefold())
    matters = matters or _COST_LIKE.search(cells.stem(header))
    if matters and any(re.match(r"[-+(\[ .$€£]*\d", text) for text in filled):
        raise InputError(
            f"column {shown} is not understood and may affect the result.{hint} To leave it out, "
            f"start its header with 'note'. Valid: {', '.join(valid)}."
        )
    warnings.warn(f"{table.where}: column {shown} is not used.{hint}", InputWarning, stacklevel=2)
