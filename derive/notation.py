"""A user's names in LaTeX and in ASCII. Whatever the name, the result is inert text."""

import re
import unicodedata

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
    "phi chi psi omega"
)
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = {*_LOWER.split(), *_UPPER.split()}


def _spelt(letter: str) -> str:
    if letter.isascii():
        return letter
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"] and len(words) == 4:
        return words[3].lower() if words[1] == "SMALL" else words[3].title()
    plain = unicodedata.normalize("NFKD", letter)[0]
    return plain if plain.isascii() and plain.isalnum() else f"u{ord(letter):04x}"


def ascii_name(name: str) -> str:
    """`τ` as `tau`, `I.2` as `I2`."""
    return re.sub(r"\W", "", "".join(map(_spelt, name)), flags=re.ASCII)


def latex_name(name: str) -> str:
    """`tau_1` and `τ1` as \\tau_{1}, a stage `I.2` as I^{(2)}, a word in italics."""
    primes = "'" * (len(name) - len(name.rstrip("'")))
    stage = re.search(r"\.([0-9]+)", name)
    plain = ascii_name(name.replace(stage[0], "") if stage else name)
    match = re.fullmatch(r"([A-Za-z]+)(?:_?([0-9]+)|_([A-Za-z0-9]+))", plain)
    head, below = (match[1], match[2] or match[3]) if match else (plain, "")
    label = _word(head) + (f"_{{{below if below.isdigit() else _word(below)}}}" if below else "")
    label += f"^{{({stage[1]})}}" if stage else ""
    return (f"{{{label}}}" if below or stage else label) + primes


def _word(word: str) -> str:
    if word in GREEK:
        return "\\" + word
    return word if len(word) == 1 and word != "_" else r"\mathit{" + word.replace("_", r"\_") + "}"
