"""A user's names in LaTeX and in ASCII. Whatever the name, the result is inert text.

Two names never look alike in LaTeX. So `tau` is \\tau and a typed `τ` is bold, and `w_1` has a subscript while `w1`
has none. Where a whole text has only one of two such spellings, `plainest` takes the mark away.
"""

import json
import re
import unicodedata

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon "
    "phi chi psi omega"
)
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = {*_LOWER.split(), *_UPPER.split()}
QUOTED = r'"(?:[^"\\]|\\.)*"'
_SIGN_WORDS = str.maketrans({"<": "under_", ">": "over_", "+": "_plus", "-": "_", " ": "_"})
_SIGNS = {
    **{sign: sign for sign in "()./"},
    **{sign: f"{{{sign}}}" for sign in "<>+=*:;,!?@|'"},
    **{sign: f"{{\\{sign}}}" for sign in "_#$%& "},
    "[": r"{\lbrack}",
    "]": r"{\rbrack}",
    "{": r"{\lbrace}",
    "}": r"{\rbrace}",
    "\\": r"{\backslash}",
    "-": r"\text{-}",
    "–": "{-}",
    "~": r"{\sim}",
    "^": r"{\wedge}",
    "≤": r"{\le}",
    "≥": r"{\ge}",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0306\u0307\u0308\u030c",
        ["grave", "acute", "hat", "tilde", "breve", "dot", "ddot", "check"],
        strict=True,
    )
)
_LOWERED = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
# The marks that keep two spellings apart, each with the form without it.
_MARKS = (
    (r"\\boldsymbol\{(\\[A-Za-z]+)\}", r"{\1}"),
    (r"\{(\w|\\\w+|\{\\\w+\}|\\\w+\{\\?\w+\})\\math(?:it|bf)\{([0-9]+)\}\}", r"{\1_{\2}}"),
)


def _spelt(letter: str) -> str:
    if letter.isascii():
        return letter
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"] and len(words) == 4:
        return words[3].lower() if words[1] == "SMALL" else words[3].title()
    plain = unicodedata.normalize("NFKD", letter)[0]
    return plain if plain.isascii() and plain.isalnum() else f"u{ord(letter):04x}"


def ascii_name(name: str) -> str:
    """`τ` as `tau`, `I.2` as `I2`, `65+` as `65_plus`. Two names may share one, which `identifier` settles."""
    return re.sub(r"\W", "", "".join(map(_spelt, name.translate(_SIGN_WORDS))), flags=re.ASCII)


def quoted(name: str, unless: str) -> str:
    """The name of a type or a layer as part of a formula, where `5-17` would read as a difference."""
    return name if re.fullmatch(unless, name) else json.dumps(name, ensure_ascii=False)


def latex_name(name: str) -> str:
    """`tau_1` as \\tau_{1}, `s_S_"65+"` as s_{S,65+}, a stage `I.2` as I^{(2)}, a word upright."""
    plain, stage, primes = re.fullmatch(r"(?s)(.*?)(?:\.([0-9]+))?('*)", name).groups()  # type: ignore[union-attr]
    parts = re.findall(f'{QUOTED}|[^_"]+', plain)
    parts = parts if parts and "_".join(parts) == plain else [plain]
    head, below = parts[0], parts[1:]
    if numbered := re.fullmatch(r"([^\W_0-9₀-₉]+)([0-9]+|[₀-₉]+)", head):
        font = "mathit" if numbered[2].isascii() else "mathbf"
        label = rf"{{{latex_word(numbered[1])}\{font}{{{numbered[2].translate(_LOWERED)}}}}}"
    else:
        label = latex_word(head)
    label += f"_{{{','.join(map(latex_word, below))}}}" if below else ""
    label += f"^{{({stage})}}" if stage else ""
    return (f"{{{label}}}" if below or stage else label) + primes


def latex_word(word: str) -> str:
    """Upright, so that `ab` is not a times b."""
    if word in GREEK:
        return "\\" + word
    if re.fullmatch("[A-Za-z]|[0-9]+", word):
        return word
    if len(word) == 1 and _spelt(word) in GREEK:
        return _character(word)
    word = json.loads(word) if re.fullmatch(QUOTED, word) else word
    letters = rf"\mathrm{{{''.join(map(_character, word))}}}"
    return rf"{{\langle}}{letters}{{\rangle}}" if "," in word else letters  # a bare comma parts two subscripts


def _character(sign: str) -> str:
    """In mathematics. What pdflatex has no glyph for is given by its number in Unicode."""
    if sign in _SIGNS or (sign.isascii() and sign.isalnum()):
        return _SIGNS.get(sign, sign)
    if _spelt(sign) in GREEK:
        return rf"\boldsymbol{{\{_spelt(sign)}}}"
    apart = unicodedata.normalize("NFD", sign)
    if apart[0].isascii() and apart[1:] in _ACCENTS:
        return rf"\{_ACCENTS[apart[1:]]}{{{apart[0]}}}"
    return rf"\text{{U+{ord(sign):04X};}}"


def plainest(latex: str) -> str:
    """A whole text, without the marks that keep a name from one that is not there."""

    def bare(part: str) -> str:
        return re.sub(r"[{}]+", " ", part).replace(" _", "_").replace("_ ", "_").strip()

    for marked, plain in _MARKS:
        forms = {match[0]: match.expand(plain) for match in re.finditer(marked, latex)}
        for form, short in forms.items():
            others = bare(latex.replace(form, " ")), *(bare(forms[other]) for other in forms if other != form)
            if not re.search(rf"{re.escape(bare(short))}(?![A-Za-z])", " ".join(others)):
                latex = latex.replace(form, short)
    return latex
