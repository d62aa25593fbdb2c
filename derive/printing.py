"""Expressions as text and as LaTeX, in the order that papers write them: rate, network, counts, sums."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE

from derive.expressions import TIME, modulo, series, step
from derive.indexed import Delta, Entry, Index, Node, Reduction, Sum, entries, is_divisor
from derive.notation import GREEK, QUOTED, latex_name, latex_word, quoted
from derive.readings import reading_of, readings_in
from derive.spelling import AsWritten, Comparison, as_decimal, with_comparisons
from derive.spelling import formula as formula

_WIDTH = 96  # of a line, in characters of text
_SIGNS = {">=": r"\ge", "<=": r"\le", "==": "="}


class _Latex(LatexPrinter):
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        if not (reading := reading_of(symbol)):
            return latex_name(symbol.name)
        kind = f"[{latex_word(quoted(reading.type, unless='[A-Za-z0-9]+'))}]" if reading.type else ""
        return rf"\mathrm{{{reading.kind}}}({latex_name(reading.state) if reading.state else ''}{kind})"

    def _print_Function(self, call: sp.Expr, exp: str | None = None) -> str:
        if isinstance(call, series):
            whole = f"{self._print(call.args[0])}(t)"
        elif isinstance(call, Comparison):
            whole = rf"\,\mathbf{{1}}\!\left({call.written(self._print, _SIGNS)}\right)"
        elif isinstance(call, modulo):
            x, y = (self.parenthesize(each, PRECEDENCE["Mul"]) for each in call.args)
            whole = rf"\left({x} \bmod {y}\right)"
        else:
            return super()._print_Function(call, exp)
        return whole if exp is None else f"{whole}^{{{exp}}}"

    def _print_AppliedUndef(self, call: sp.Expr, exp: str | None = None) -> str:
        whole = rf"{_function_name(call.func.__name__)}\left({', '.join(map(self._print, call.args))}\right)"
        return whole if exp is None else f"{whole}^{{{exp}}}"


class _LatexAsWritten(AsWritten, _Latex):
    pass


def _function_name(name: str) -> str:
    return latex_name(name) if name.rstrip("'") in GREEK else rf"\operatorname{{{name}}}"


@dataclass(frozen=True)
class Printer:
    """`taken` holds the user's parameters and `states` the states. Our own arrays and indices are marked apart.

    `as_written` gives rates with their comparisons and decimals. Generated modules do without: a saved sweep knows
    its module by the bytes.
    """

    latex: bool = False
    taken: Collection[str] = ()
    states: Collection[str] = ()
    as_written: bool = False

    def __call__(self, expr: sp.Basic) -> str:
        expr = with_comparisons(expr) if self.as_written else expr
        if isinstance(expr, Index):
            clash = expr.name.rstrip("'") in self.taken
            return expr.name if not clash else rf"{{\tilde {expr.name}}}" if self.latex else f"~{expr.name}"
        if isinstance(expr, Entry):
            return self._entry(expr)
        if isinstance(expr, Delta):
            return (r"\delta_{%s,%s}" if self.latex else "delta(%s,%s)") % tuple(map(self, expr.args))
        if isinstance(expr, Reduction):
            word, over = "sum" if isinstance(expr, Sum) else "prod", ",".join(map(self, expr.indices))
            if self.latex:
                return rf"\{word}_{{{over}}} {self._factor(expr.body, True)}"
            return f"{word}_{over if len(expr.indices) == 1 else '{' + over + '}'}({self(expr.body)})"
        if not expr.has(Entry, Delta):
            whole = self._plain(expr)
            top, bottom = sp.fraction(expr)
            if self.latex and bottom != 1 and self._width(self(bottom)) > _WIDTH * 0.7:
                return f"{self._factor(top)} / {self._bracket(self(bottom))}"
            if self.latex and bottom != 1 and self._width(self(top)) > _WIDTH * 0.7:
                return rf"\frac{{1}}{{{self(bottom)}}} {self._factor(top)}"
            return whole
        if expr.is_Add:
            return " ".join(self.terms(expr))
        if expr.is_Mul or is_divisor(expr):
            return self._product(expr)
        if expr.is_Pow:
            is_fraction = expr.base.is_Mul or (expr.base.is_Rational and not expr.base.is_Integer)
            base, exponent = self._bracket(self(expr.base)) if is_fraction else self._factor(expr.base), self(expr.exp)
            if self.latex:
                return f"{{{base}}}^{{{exponent}}}"
            is_plain = " " not in exponent and (isinstance(expr.exp, Entry) or not re.search("[/*]", exponent))
            return f"{base}^{exponent}" if is_plain else f"{base}^({exponent})"
        if isinstance(expr, Comparison):
            return r"\,\mathbf{1}\!" * self.latex + self._bracket(expr.written(self, _SIGNS if self.latex else None))
        if isinstance(expr, modulo):
            return self._bracket(
                (r" \bmod " if self.latex else " % ").join(
                    self._bracket(self(x)) if x.is_Mul else self._factor(x) for x in expr.args
                )
            )
        name = _function_name(expr.func.__name__) if self.latex else expr.func.__name__
        return name + self._bracket(", ".join(map(self, expr.args)))

    def _plain(self, expr: sp.Expr) -> str:
        """A formula with no count in it."""
        if self.latex:
            return str((_LatexAsWritten if self.as_written else _Latex)().doprint(expr))
        return formula(expr) if self.as_written else str(sp.sstr(expr, full_prec=False))

    def condition(self, expr: sp.Expr) -> str:
        """A formula that is 0 or 1, with its comparisons as they are typed."""
        if expr.is_Mul:
            return (r" \text{ and } " if self.latex else " and ").join(map(self.condition, expr.args))
        if isinstance(expr, step):
            gap, signs = expr.args[0], (r"\ge", r"\le") if self.latex else (">=", "<=")
        elif isinstance(1 - expr, step):
            gap, signs = -(1 - expr).args[0], (">", "<")
        else:
            return f"{self(expr)} " + (r"\ne 0" if self.latex else "is not 0")
        below = -sp.Add(*(each for each in sp.Add.make_args(gap) if each.could_extract_minus_sign()))
        left, right = (each.replace(lambda x: x.is_Rational, as_decimal) for each in (gap + below, below))
        if (right.has(TIME) or readings_in(right)) and not (left.has(TIME) or readings_in(left)):
            return f"{self(right)} {signs[1]} {self(left)}"
        return f"{self(left)} {signs[0]} {self(right)}"

    def switch(self, name: str, on: sp.Expr, off: sp.Expr) -> list[str]:
        """What a switch is, as the lines of an equation."""
        left, when, until = self(sp.Symbol(name)), self.condition(on), self.condition(off)
        if not self.latex:
            return [f"{left} = 1 once {when}, until {until}, and else 0"]
        return [
            rf"{left} &= 1 \text{{ once }} {when},",
            rf"&\quad \text{{until }} {until}, \text{{ and else }} 0",
        ]

    def _entry(self, entry: Entry) -> str:
        array = entry.array
        label = array.latex if self.latex else array.text
        if not self.latex and array.states[1:] and (joined := "".join(array.states)) in self.states:
            label = label.replace(f"[{joined}]", f"[{' '.join(array.states)}]")  # the pair, beside a state SI
        label = self._filled(label, entry)
        spelling = replace(self, latex=False)._filled(array.text, entry) if self.latex else label
        name = re.sub("[{}]", "", spelling).replace(",", "_")
        is_taken = name in self.taken or (not array.states and name in self.states)
        return label if not is_taken else rf"\overline{{{label}}}" if self.latex else f"<{label}>"

    def _filled(self, label: str, entry: Entry) -> str:
        return re.sub(rf"{QUOTED}|#(\d)", lambda slot: self(entry.indices[int(slot[1])]) if slot[1] else slot[0], label)

    def terms(self, expr: sp.Expr) -> list[str]:
        """The terms with their signs, gains first: the places where a long line may break."""
        expr = with_comparisons(expr) if self.as_written else expr
        parts = sp.Add.make_args(expr) if expr.has(Entry) else expr.as_ordered_terms()
        printed = [
            (term.could_extract_minus_sign(), self._factor(-term if term.could_extract_minus_sign() else term, True))
            for term in parts
        ]
        printed.sort(key=lambda pair: (pair[0], len(pair[1]), pair[1]) if expr.has(Entry) else (pair[0], 0, ""))
        signed = [("- " if negative else "+ ") + body for negative, body in printed]
        return [("-" if printed[0][0] else "") + printed[0][1], *signed[1:]]

    def _product(self, expr: sp.Expr) -> str:
        if expr.could_extract_minus_sign():
            return "-" + self._factor(-expr, True)
        below = [f for f in sp.Mul.make_args(expr) if is_divisor(f) and isinstance(f.base, Reduction) and f.exp == -1]
        if below:
            top, bottom = self(expr / below[0]), self(below[0].base)
            if not self.latex:
                return f"{self._factor(expr / below[0], True)} / {bottom}"
            if self._width(top) > _WIDTH * 0.7:  # a fraction cannot break
                return rf"\frac{{1}}{{{bottom}}} {self._factor(expr / below[0], True)}"
            return rf"\frac{{{top}}}{{{bottom}}}"
        groups: list[list[sp.Expr]] = [[], [], [], []]
        for factor in sp.Mul.make_args(expr):
            if isinstance(factor, Reduction):
                groups[3].append(factor)
            elif entries(factor, "variable", "defined", "triple"):
                groups[2].append(factor)
            else:
                groups[factor.has(Entry, Delta)].append(factor)
        rate, network, counts, sums = groups
        if network and counts and all(map(is_divisor, counts)):
            network, counts = network + counts, []
        if rate and network and all(map(is_divisor, network)) and sp.denom(sp.Mul(*rate)) == 1:
            rate, network = [], rate + network
        number, symbols = sp.Mul(*rate).as_coeff_Mul()
        pieces = [self._factor(part, True) for part in (number, symbols) if part != 1]
        pieces += [self._fraction(group) for group in (network, counts) if group]
        return " ".join(pieces + [self._factor(each, each is sums[-1]) for each in sums])

    def _fraction(self, factors: Sequence[sp.Expr]) -> str:
        below = [1 / factor for factor in factors if is_divisor(factor)]
        above = [factor for factor in factors if not is_divisor(factor)]
        top, bottom = (" ".join(sorted(map(self._factor, side), key=len)) or "1" for side in (above, below))
        if not below:
            return top
        if self.latex:
            top, bottom = (self(s[0]) if len(s) == 1 else t for s, t in ((above, top), (below, bottom)))
            if self._width(bottom) > _WIDTH * 0.7:  # a fraction cannot break
                return f"{top} / {self._bracket(bottom)}"
            if self._width(top) > _WIDTH * 0.7:
                return rf"\frac{{1}}{{{bottom}}} {self._bracket(top)}"
            return rf"\frac{{{top}}}{{{bottom}}}"
        return f"{top}/{bottom}" if len(below) == 1 else f"{top}/({bottom})"

    def _factor(self, expr: sp.Expr, last: bool = False) -> str:
        open_ended = self.latex and isinstance(expr, Reduction) and not last
        return self._bracket(self(expr)) if expr.is_Add or open_ended else self(expr)

    def _bracket(self, inside: str) -> str:
        return rf"\left({inside}\right)" if self.latex else f"({inside})"

    def equation(self, left: str, right: sp.Expr) -> list[str]:
        """`left = right` as lines that fit a page; LaTeX lines are rows of an align environment."""
        lines = [f"{left} &=" if self.latex else f"{left} ="]
        indent = r"&\quad" if self.latex else " " * (len(left) + 2)
        width = _WIDTH - (self._width(left) / 2 if self.latex else 0)
        for number, term in enumerate(piece for whole in self.terms(right) for piece in self._pieces(whole, width)):
            if number and self._width(f"{sides(lines[-1])[1]} {term}") > width:
                lines.append(indent)
            lines[-1] += " " + term
        return lines

    def _pieces(self, term: str, width: float) -> list[str]:
        """A term too long for a line breaks before the signs in its brackets, and failing that between factors."""
        if self._width(term) <= width:
            return [term]
        term = term.replace(r"\left(", r"\Big(").replace(r"\right)", r"\Big)")
        pieces = _split(term, " (?=[-+] )")
        return [
            part
            for piece in pieces
            for part in (_split(piece, r"(?<![-+]) (?!\\Big\))") if self._width(piece) > width else [piece])
        ]

    def _width(self, line: str) -> float:
        if not self.latex:
            return len(line)
        line = re.sub(r"\\(sum|prod)|\\(left|Big)\(", "xx", line)  # these are wide
        line = re.sub(r"\\(left|right|Big|frac|math..|boldsymbol|overline|text|operatorname)|[{}_^ ]", "", line)
        return 1.85 * len(re.sub(r"\\[A-Za-z]+", "x", line))


def sides(row: str) -> tuple[str, str]:
    """A row of an align environment, before and after its mark."""
    *left, right = re.split(r"(?<!\\)&", row, maxsplit=1)
    return "".join(left), right


def _split(line: str, pattern: str) -> list[str]:
    """At the spaces that match and are not inside braces or a count's square brackets."""
    pieces = [""]
    for part in re.split(pattern, line):
        open_groups = sum(map(pieces[-1].count, "{[")) > sum(map(pieces[-1].count, "}]"))
        pieces[-1:] = [f"{pieces[-1]} {part}"] if open_groups else [pieces[-1], part]
    return pieces[1:]


text, latex = Printer(), Printer(latex=True)
Node.printers.update(text=text, latex=latex)


def latex_text(words: str) -> str:
    """Running text, with nothing in it that LaTeX would act on or fail to set."""
    special = {
        "\\": "textbackslash",
        "^": "textasciicircum",
        "~": "textasciitilde",
        "<": "textless",
        ">": "textgreater",
        "|": "textbar",
    }
    escaped = {c: f"\\{name}{{}}" for c, name in special.items()} | {c: f"\\{c}" for c in "#$%&_{}"}
    return "".join(escaped.get(c, c) if c.isascii() else f"${latex_word(c)}$" for c in words)


_SCRIPT = r"(?:\{[\w,']+\}|\([\w-]+\)|-?[^\W_]+'*)"
_LETTER = "|".join(sorted(GREEK)) + r"|[^\W\d_](?=[_^])"
_MATH = re.compile(rf"{QUOTED}|<=>|[<>]=|(?<![\w'])(?:R0|a\d+|(?:{_LETTER})(?:_{_SCRIPT})?(?:\^{_SCRIPT})?)(?!\w)")


def prose(words: str) -> list[tuple[str, bool]]:
    """Running text in pieces. Those marked are symbols such as theta_{1,1} or lambda^n, and come in LaTeX."""

    def script(match: re.Match[str]) -> str:
        inside = match[2][1:-1] if match[2][0] in "{(" else match[2]
        return match[1] + "{" + re.sub(r"\w+", lambda word: latex_word(word[0]), inside) + "}"

    pieces, at = [], 0
    for match in (match for match in _MATH.finditer(words) if match[0][0] != '"'):
        token = {"R0": "R_0"}.get(match[0], re.sub(r"^a(\d+)$", r"a_\1", match[0]))
        base = re.split("[_^]", token)[0]
        sign = {"<=>": r"\Leftrightarrow", "<=": r"\le", ">=": r"\ge"}.get(token)
        pieces += [
            (words[at : match.start()], False),
            (sign or latex_name(base) + re.sub(f"([_^])({_SCRIPT})", script, token[len(base) :]), True),
        ]
        at = match.end()
    return [*pieces, (words[at:], False)]


def latex_prose(words: str) -> str:
    return "".join(f"${piece}$" if is_math else latex_text(piece) for piece, is_math in prose(words))


def mathml(source: str) -> str:
    """LaTeX as MathML, which browsers typeset without scripts or fonts."""
    from latex2mathml.converter import convert

    source = source.replace(r"\begin{pmatrix}", r"\left(\begin{matrix}")
    markup = convert(source.replace(r"\end{pmatrix}", r"\end{matrix}\right)").replace("'", "{′}"))
    markup = re.sub(r">U\+([0-9A-F]+);<", r">&#x\1;<", markup)  # a browser has every glyph
    # Brackets of counts and of plain arguments keep their size, as in LaTeX.
    return re.sub(r"<mo>(&#x0005[BD];|&#x0002[89];|[\[\]()])</mo>", r'<mo stretchy="false">\1</mo>', markup)


def aligned(rows: Sequence[str], environment: str = "align*") -> str:
    # The empty group keeps a row that starts with [ from being read as the argument of \\.
    return f"\\begin{{{environment}}}\n" + " \\\\\n{}".join(rows) + f"\n\\end{{{environment}}}"


def document(body: str) -> str:
    """A whole file for pdflatex."""
    return (
        "\\documentclass{article}\n\\usepackage{amsmath}\n\\allowdisplaybreaks\\raggedright\n"
        "\\setcounter{MaxMatrixCols}{20}\n"
        "\\addtolength{\\textwidth}{4cm}\\addtolength{\\hoffset}{-2cm}\n"
        f"\\begin{{document}}\n{body}\n\\end{{document}}\n"
    )
