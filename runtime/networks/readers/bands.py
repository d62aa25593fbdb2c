"""Bands of age as people write them, and head counts in bands that are finer than the types."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from runtime.errors import InputError
from runtime.interface import Array

Band = tuple[float, float]  # the first age within it, and the first beyond it
_FILLING = re.compile(r"(?<![a-z])(aged?|ages|years?|yrs?|y|old|of)(?![a-z])")
_RANGE = re.compile(r"(\d+)[ _]*(?:-+|to|_|\.\.)[ _]*(\d+)")
_INTERVAL = re.compile(r"([\[(]) *(\d+) *[,;] *(\d+|\+?inf|\+|∞) *([\])\[])")
_FROM = re.compile(r"(\d+)[ _]*(?:\+|plus|(?:and|or|&)[ _](?:over|older|above|more|up))|(?:>=|≥|ge) *(\d+)")
_BELOW = re.compile(r"(?:<|under|below|less than|lt)[ _]*(\d+)")


def _band(label: str) -> Band | None:
    """Ages are whole years, so 0-4 ends where 5-9 begins."""
    words = _FILLING.sub("", re.sub(r"[\u2010-\u2015\u2212]", "-", label).casefold()).strip(" _")
    if found := _RANGE.fullmatch(words):
        return float(found[1]), float(found[2]) + 1
    if found := _INTERVAL.fullmatch(words):
        end = float(found[3]) + (found[4] == "]") if found[3].isdecimal() else math.inf
        return float(found[2]) + (found[1] == "(" and found[2] != "0"), end
    if found := _FROM.fullmatch(words):
        return float(found[1] or found[2]), math.inf
    if found := re.fullmatch(r"> *(\d+)", words):
        return float(found[1]) + 1, math.inf
    if found := _BELOW.fullmatch(words):
        return 0, float(found[1])
    if found := re.fullmatch(r"(?:<=|≤) *(\d+)", words):
        return 0, float(found[1]) + 1
    return (float(words), float(words) + 1) if words.isdecimal() else None


def is_band(label: str) -> bool:
    return _band(label) is not None


def bands_of(labels: Sequence[str]) -> list[Band] | None:
    """None unless each label is a band. Where all share their ends, as 0-5 and 5-10 do, the end belongs to the next."""
    bands = [band for label in labels if (band := _band(label)) and band[0] < band[1]]
    if len(bands) < len(labels):
        return None
    if bands[1:] and all(one[1] == other[0] + 1 > one[0] + 1 for one, other in pairwise(sorted(bands))):
        return [(first, end - 1) for first, end in bands]
    return bands


def nested(fine: Sequence[str], coarse: Sequence[str], of_fine: str, of_coarse: str) -> list[int]:
    """For each fine band, the coarse one that holds it. The fine ones must fill the coarse ones exactly."""
    small, large = apart(fine, of_fine), apart(coarse, of_coarse)
    fault = f"the bands of {of_fine} do not nest in those of {of_coarse}"
    homes = []
    for label, (first, end) in zip(fine, small, strict=True):
        met = [at for at, band in enumerate(large) if first < band[1] and band[0] < end]
        if not met:
            raise InputError(f"{fault}: {label!r} lies in none of them")
        if first < large[met[0]][0] or end > large[met[0]][1]:
            raise InputError(f"{fault}: {label!r} lies only partly in {coarse[met[0]]!r}")
        homes.append(met[0])
    for at, (age, end) in enumerate(large):
        ends = dict(band for band, home in zip(small, homes, strict=True) if home == at)
        while age in ends:
            age = ends[age]
        if age < end:
            raise InputError(f"{fault}: none has the age {age:g}, which {coarse[at]!r} has")
    return homes


def apart(labels: Sequence[str], whose: str) -> list[Band]:
    if (bands := bands_of(labels)) is None:
        strange = next(label for label in labels if bands_of([label]) is None)
        raise InputError(f"{strange!r:.40} of {whose} is no band of age, such as 0-4, [5,10) or 75+")
    for (one, name), (other, next_name) in pairwise(sorted(zip(bands, labels, strict=True))):
        if one[1] > other[0]:
            raise InputError(f"the bands {name!r} and {next_name!r} of {whose} overlap")
    return bands


@dataclass(frozen=True)
class HeadCounts:
    """People by band of age, and the band that each type covers."""

    counts: Mapping[str, float]
    types: Mapping[str, str]

    def by_type(self) -> dict[str, float]:
        return dict(zip(self.types, self._within([*self.types.values()], "the types").tolist(), strict=True))

    def merged(self, matrix: Array, labels: Sequence[str]) -> Array:
        """C_AB = sum of n_a C_ab over the bands a in A and b in B, divided by the sum of n_a."""
        member = np.eye(len(self.types))[nested(labels, [*self.types.values()], "the matrix", "the types")]
        people = member * self._within(labels, "the matrix")[:, None]
        return (people / people.sum(axis=0)).T @ matrix @ member

    def _within(self, bands: Sequence[str], whose: str) -> Array:
        homes = nested([*self.counts], bands, "the head counts", whose)
        return np.bincount(homes, [*self.counts.values()], len(bands))
