"""What the library raises and warns when the input is at fault."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message is complete: the command prints it and exits with status 2."""


class InputWarning(UserWarning):
    """Input that is valid but probably not what was meant."""


def unknown(what: str, name: object, valid: Iterable[str]) -> str:
    """Say that `name` is not a known `what`, suggest the nearest, and list the valid ones."""
    by_folded = {choice.casefold(): choice for choice in valid}
    near = get_close_matches(str(name).casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[near[0]]!r}?" if near else ""
    choices = list(by_folded.values())
    listed = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
    return f"unknown {what} {name!r}.{hint} Valid: {listed or 'none'}."
