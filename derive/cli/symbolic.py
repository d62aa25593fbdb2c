"""The commands that derive and prove."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from derive.cli import options as o
from derive.errors import ModelError


def equations(
    file: o.File,
    method: o.Method = "pairwise",
    closure: o.Closure = None,
    unclosed: Annotated[bool, typer.Option("--unclosed", help="Leave the triples in sight.")] = False,
    full: Annotated[bool, typer.Option("--full", help="Keep the pairs that nothing needs.")] = False,
    latex: o.Latex = False,
    settings: o.Settings = None,
) -> None:
    """Print the derived equations."""
    system = o.open_model(file, settings).equations(method, closure, unclosed=unclosed, full=full)
    print(system.latex() if latex else system)


def generate(
    file: o.OptionalFile = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Standard output by default.")
    ] = None,
    method: o.Method = "pairwise",
    closure: o.Closure = None,
    catalogue: Annotated[bool, typer.Option("--catalogue", help="Rewrite the package `generated`.")] = False,
    check: Annotated[bool, typer.Option("--check", help="With --catalogue: only compare.")] = False,
    settings: o.Settings = None,
) -> None:
    """Write a solver that needs only NumPy."""
    from runtime.interface import source_of

    if (check and not catalogue) or (catalogue and (file or output)):
        raise ModelError("use either `generate MODEL -o FILE` or `generate --catalogue [--check]`")
    if catalogue:
        _catalogue(check)
    elif output:
        o.open_model(file, settings).generate(output, method, closure)
        o.note(f"wrote {output}")
    else:
        print(source_of(o.open_model(file, settings).solver(method, closure)), end="")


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
            help="Also find each parameter's value that gives this R0, growth, R_effective or growth_effective.",
        ),
    ] = None,
    invader: Annotated[
        str | None, typer.Option(metavar="STATE", help="Also find whether this strain invades the others' end state.")
    ] = None,
    as_json: o.Json = False,
    latex: o.Latex = False,
    settings: o.Settings = None,
) -> None:
    """The attack rate or endemic state, R0 and thresholds."""
    from derive.analysis import summary
    from derive.cli.study import algebra, values_for
    from derive.model.solvers import most_compact
    from derive.printing import latex_text

    model = o.open_model(file, settings)
    wanted, reasons = values_for(model, target, method or "pairwise", closure) if target else ({}, {})
    numbers = model.analyse(method or "pairwise", closure, invader=invader)
    if method is None:
        method, closure = most_compact(model.process, model.network, "pairwise", closure)
    sections, reason = algebra(model, method, closure, as_json)
    rows = numbers.rows()
    rows += [(f"for {target} ", f"{name} = {value:.6g}") for name, value in wanted.items() if value is not None]
    rows += [(f"for {target} ", f"none: {why}") for why in dict.fromkeys(reasons.values())]
    if as_json:
        data = asdict(numbers) | ({"target": wanted} if target else {})
        data["undefined"] |= {f"target {name}": why for name, why in reasons.items()}
        data["undefined"] |= {"symbolic": reason} if reason else {}
        o.print_json({**data, "symbolic": summary.as_data(sections) or None})
    elif latex:
        print(summary.as_latex(sections), *(f"\\noindent {latex_text(f'{a}: {b}')}" for a, b in rows), sep="\n\n")
    else:
        print(*filter(None, [summary.as_text(sections), "\n".join(f"{a:<22}{b}" for a, b in rows)]), sep="\n\n")
    if reason and not as_json:
        o.note(f"note: no symbolic results: {reason}")
    if target and len(reasons) == len(wanted):
        o.note(f"error: no parameter reaches {target}")
        raise typer.Exit(1)
    if invader and not numbers.invasion:
        o.note(f"error: {numbers.undefined['invasion']}")
        raise typer.Exit(1)


def verify(
    file: o.OptionalFile = None,
    theorems: Annotated[bool, typer.Option("--theorems", help="Prove the theorems of Rattana et al.")] = False,
    closure: o.Closure = None,
    as_json: o.Json = False,
    settings: o.Settings = None,
) -> None:
    """Prove or refute claims about the equations."""
    import textwrap

    import derive

    model = o.open_model(file, settings) if file or not theorems else None
    claims = (model.verify(closure) if model else []) + (derive.theorems() if theorems else [])
    numbers = model.analyse(closure=closure) if model and any(c.status == "undecided" for c in claims) else None
    if as_json:
        o.print_json(
            {"claims": [asdict(claim) for claim in claims], **({"numeric": asdict(numbers)} if numbers else {})}
        )
    for claim in () if as_json else claims:
        evidence = textwrap.fill(claim.evidence, 100, initial_indent="    ", subsequent_indent="    ")
        print(f"{claim.status}: {claim.name}\n    {claim.statement}\n{evidence}\n")
    if numbers and not as_json:
        print(f"In numbers, for this model:\n{numbers}")
    if any(claim.status == "refuted" for claim in claims):
        raise typer.Exit(1)
