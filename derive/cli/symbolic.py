"""The commands that derive and prove."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from derive.cli import options as o
from derive.errors import ModelError

if TYPE_CHECKING:
    from derive.model.model import Model


def equations(
    file: o.File,
    method: o.Method = None,
    closure: o.Closure = None,
    unclosed: Annotated[bool, typer.Option("--unclosed", help="Leave the triples in sight.")] = False,
    full: Annotated[bool, typer.Option("--full", help="Keep the pairs that nothing needs.")] = False,
    latex: o.Latex = False,
    settings: o.Settings = None,
    spread: Annotated[bool, typer.Option("--spread", help="Add the noise about the curves.")] = False,
) -> None:
    """Print the derived equations."""
    model = o.open_model(file, settings)
    system = model.equations(o.method_for(model, method), closure, unclosed=unclosed, full=full, spread=spread)
    print(system.latex() if latex else system)


def generate(
    file: o.OptionalFile = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Standard output by default.")
    ] = None,
    method: o.Method = None,
    closure: o.Closure = None,
    backend: Annotated[str, typer.Option(help="numpy, or compiled to add loops for numba.")] = "numpy",
    catalogue: Annotated[bool, typer.Option("--catalogue", help="Rewrite the package `generated`.")] = False,
    check: Annotated[bool, typer.Option("--check", help="With --catalogue: only compare.")] = False,
    settings: o.Settings = None,
    spread: Annotated[bool, typer.Option("--spread", help="Add the noise about the curves.")] = False,
) -> None:
    """Write a solver that needs only NumPy."""
    if (check and not catalogue) or (catalogue and (file or output)):
        raise ModelError("use either `generate MODEL -o FILE` or `generate --catalogue [--check]`")
    if catalogue:
        _catalogue(check)
        return
    model = o.open_model(file, settings)
    if output:
        model.generate(output, o.method_for(model, method), closure, backend=backend, spread=spread)
        o.note(f"wrote {output}")
    else:
        print(model._source(o.method_for(model, method), closure, backend, spread), end="")


def _catalogue(check: bool) -> None:
    import generated
    from derive.codegen.catalogue import catalogue, differences
    from runtime.output.files import is_signed, write_files

    folder, sources = Path(generated.__file__).parent, catalogue()
    if not check:
        write_files(folder, sources)
        for path in folder.glob("*.py"):
            if path.name not in sources and is_signed(path.read_bytes()):
                path.unlink()
    if stale := differences(folder, sources):
        o.note(f"these differ from what the generator writes: {', '.join(stale)}; run `netderive generate --catalogue`")
        raise typer.Exit(1)
    o.note(f"the {len(sources)} files of the catalogue are current")


def analyse(
    file: o.File,
    method: Annotated[
        str | None, typer.Option(help="As for `solve`. By default pairwise, or ebcm where that is the same model.")
    ] = None,
    closure: o.Closure = None,
    target: Annotated[
        str | None,
        typer.Option(
            metavar="FIGURE=VALUE",
            help="Also find each parameter's value that gives this R0, R0_unprotected, R_star, growth, R_effective or "
            "growth_effective.",
        ),
    ] = None,
    invader: Annotated[
        str | None, typer.Option(metavar="STATE", help="Also find whether this strain invades the others' end state.")
    ] = None,
    simulate: Annotated[bool, typer.Option(help="On a measured network, also simulate the attack rate.")] = True,
    as_json: o.Json = False,
    latex: o.Latex = False,
    settings: o.Settings = None,
) -> None:
    """The attack rate or endemic state, R0 and thresholds."""
    from derive.analysis import layout
    from derive.cli.algebra import algebra
    from derive.model.solvers import Refused, most_compact
    from derive.printing import latex_prose

    model = o.open_model(file, settings)
    wanted, reasons = _values_for(model, target, method or "pairwise", closure) if target else ({}, {})
    numbers = model.analyse(method or "pairwise", closure, invader=invader, simulate=simulate)
    if method is None:
        with suppress(Refused):  # the algebra then says why there is none
            method, closure = most_compact(model.process, model.network, "pairwise", closure)
    sections, reason = algebra(model, method or "pairwise", closure, as_json)
    rows = [(f"for {target}", f"{name} = {value:.4g}") for name, value in wanted.items() if value is not None]
    rows += [(f"for {target}", f"none: {why}") for why in dict.fromkeys(reasons.values())]
    if as_json:
        data = numbers.as_dict() | ({"target": wanted} if target else {})
        data["undefined"] |= {f"target {name}": why for name, why in reasons.items()}
        data["undefined"] |= {"symbolic": reason} if reason else {}
        o.print_json({**data, "symbolic": layout.as_data(sections) or None})
    elif latex:
        lines = [*(f"{a}: {b}" for a, b in (*numbers.rows(), *rows)), *numbers._remarks()]
        print(layout.as_latex(sections), *(f"\\noindent {latex_prose(line)}" for line in lines), sep="\n\n")
    else:
        print(*filter(None, [layout.as_text(sections), numbers._text(rows)]), sep="\n\n")
    if numbers.warning:
        o.note(f"warning: {numbers.warning}")
    if reason and not as_json:
        o.note(f"note: no symbolic results: {reason}")
    if target and len(reasons) == len(wanted):
        o.note(f"error: no parameter reaches {target}")
        raise typer.Exit(1)
    if invader and not numbers.invasion:
        o.note(f"error: {numbers.undefined['invasion']}")
        raise typer.Exit(1)


def _values_for(
    model: "Model", target: str, method: str, closure: str | None
) -> tuple[dict[str, float | None], dict[str, str]]:
    """Each parameter's value that gives a figure such as `R0=2`, the others fixed; and why any is missing."""
    from derive.model.figures import attempt
    from derive.modelfile.tables import at, number

    key, _, value = (part.strip() for part in target.partition("="))
    with at(f"--target {target:.60}"):
        if key.startswith("R_star."):
            goal: dict[str, Any] = {"R_star": {key.partition(".")[2]: number(value)}}
        elif key in ("R0", "growth", "growth_rate", "R_effective", "growth_effective", "R0_unprotected", "R_star"):
            goal = {key.removesuffix("_rate"): number(value)}
        else:
            raise ModelError(
                "write it as R0=2, R0_unprotected=2, R_star=1, R_star.home=2, growth=0.5, R_effective=1 or "
                "growth_effective=0"
            )
    reasons: dict[str, str] = {}
    options = {"method": method, "closure": closure, **goal}
    return {name: attempt(reasons, name, model.critical_value, name, **options) for name in model._free}, reasons


def verify(
    file: o.OptionalFile = None,
    theorems: Annotated[bool, typer.Option("--theorems", help="Prove the theorems of Rattana et al.")] = False,
    closure: o.Closure = None,
    as_json: o.Json = False,
    latex: o.Latex = False,
    settings: o.Settings = None,
) -> None:
    """Prove or refute claims about the equations, the printed formulas and the generated code."""
    import textwrap

    import derive
    from derive.notation import plainest
    from derive.proofs.appendix import as_latex
    from derive.proofs.plain import scope_in_words

    model = o.open_model(file, settings) if file or not theorems else None
    claims = (model.verify(closure) if model else []) + (derive.theorems() if theorems else [])
    numbers = (
        model.analyse(closure=closure, simulate=False)
        if model and any(c.status == "undecided" for c in claims)
        else None
    )
    if as_json:
        found = [{key: value for key, value in asdict(claim).items() if key != "appendix"} for claim in claims]
        o.print_json({"claims": found, **({"numeric": numbers.as_dict()} if numbers else {})})
    elif latex:
        print(plainest(as_latex(claims)))
    else:
        for claim in claims:
            plain, evidence, covers = (
                textwrap.fill(words, 100, initial_indent="    ", subsequent_indent="    ")
                for words in (claim.plain, claim.evidence, f"covers {claim.covers}")
            )
            scope = f", for {scope_in_words(claim.scope)}" if claim.scope else ""
            print(f"{claim.status}: {claim.name}{scope}\n{plain}\n    {claim.statement}\n{evidence}\n{covers}\n")
        if numbers:
            print(f"In numbers, for this model:\n{numbers}")
    if any(claim.status == "refuted" for claim in claims):
        raise typer.Exit(1)
