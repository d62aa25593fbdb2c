"""The error for a model that cannot be read or derived."""

from collections.abc import Iterable
from difflib import get_close_matches


class ModelError(ValueError):
    """A model is malformed, or asks for something that does not apply to it."""


class TooLarge(ModelError):
    """A symbolic calculation is beyond the stated size."""


def unknown(kind: str, name: object, known: Iterable[str]) -> ModelError:
    """An error for a misspelt name, with the nearest known one or else all of them."""
    folded = {each.lower(): each for each in known}
    near = get_close_matches(str(name).lower()[:100], folded, n=1)
    if near:
        remedy = f"did you mean '{folded[near[0]]}'?"
    else:
        remedy = f"choose from {', '.join(folded.values())}" if folded else "there are none here"
    return ModelError(f"unknown {kind} {name!r:.80}: {remedy}")
