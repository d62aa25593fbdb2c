"""The `netderive` command. Data goes to standard output; notes and progress go to standard error.

Nothing heavy is imported until a command runs.
"""

from typing import Annotated

import typer

from derive.cli.ending import run_and_exit
from derive.cli.fit import fit
from derive.cli.numeric import bifurcate, compare, network, simulate, solve, sweep
from derive.cli.scenarios import scenarios
from derive.cli.start import new, run
from derive.cli.symbolic import analyse, equations, generate, verify

app = typer.Typer(
    help="Derive, prove, solve and simulate the equations of epidemics on weighted networks.",
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # plain help starts faster
)
for command in (
    new,
    run,
    equations,
    generate,
    solve,
    simulate,
    analyse,
    verify,
    network,
    compare,
    sweep,
    bifurcate,
    fit,
    scenarios,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"netderive {version('netderive')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")] = False,
) -> None:
    pass


def main() -> None:
    run_and_exit(lambda arguments: app(arguments, prog_name="netderive"))
