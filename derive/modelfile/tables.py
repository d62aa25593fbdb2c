"""Checked access to one table of a model, with errors that name the table and the key."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, cast

from derive.errors import ModelError, unknown
from derive.expressions import as_expression, evaluate
from runtime.errors import InputError


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put a place in front of any complaint about the input."""
    try:
        yield
    except (ModelError, InputError) as error:
        raise ModelError(f"{place}: {error}") from None


def number(value: Any) -> float:
    """A finite number, or a formula without names such as "1/7"."""
    if isinstance(value, str):
        if (formula := as_expression(value)).free_symbols:
            raise ModelError(f"expected a number or a formula without names, not {value!r:.60}")
        return float(evaluate(formula, {}))
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not -math.inf < cast(float, value) < math.inf
        or int(cast(float, value)).bit_length() > 996
    ):
        raise ModelError(f"expected a finite number, not {value!r:.60}")
    return float(value)


def whole(value: Any, least: int = 0) -> int:
    if (
        isinstance(value, bool | str)
        or not (isinstance(value, Integral) or number(value).is_integer())
        or value < least
    ):
        raise ModelError(f"expected a whole number, {least} or more, not {value!r:.60}")
    return int(value)


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise ModelError(f"expected text in quotes, not {value!r:.60}")
    return value


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ModelError(f"expected true or false, not {value!r:.60}")
    return value


def mapping(value: Any) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise ModelError(f"expected a table of keys and values, not {value!r:.60}")
    return value


def list_of(convert: Any) -> Any:
    def converted(value: Any) -> list[Any]:
        if isinstance(value, str | Mapping) or not hasattr(value, "__iter__"):
            raise ModelError(f"expected a list in square brackets, not {value!r:.60}")
        return [convert(each) for each in value]

    return converted


class Table:
    def __init__(self, name: str, content: Any, keys: Sequence[str]) -> None:
        self.place = f"[{name}]"
        with at(self.place):
            self.content = {key: value for key, value in mapping(content).items() if value is not None}
            for key in self.content:
                if key not in keys:
                    raise unknown("key", key, keys)

    def __contains__(self, key: str) -> bool:
        return key in self.content

    def get(self, key: str, convert: Any, default: Any = None) -> Any:
        with at(f"{self.place} {key}"):
            return convert(self.content[key]) if key in self else default

    def need(self, key: str, convert: Any) -> Any:
        if key not in self:
            raise ModelError(f"{self.place}: the key '{key}' is missing")
        return self.get(key, convert)

    def choice(self, key: str, options: Sequence[str]) -> str | None:
        if (value := self.get(key, text)) not in (None, *options):
            raise ModelError(f"{self.place} {key}: {unknown('value', value, options)}")
        return value

    def only(self, keys: Sequence[str], reason: str) -> None:
        for key in self.content:
            if key not in keys:
                raise ModelError(f"{self.place} {key}: this key does not go with {reason}")
