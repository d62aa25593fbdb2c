"""The `netderive` command. Data goes to standard output; notes and progress go to standard error.

Nothing heavy is imported until a command runs.
"""

import os
import sys
import warnings
from typing import Annotated

import typer

from derive.cli.numeric import bifurcate, compare, network, simulate, solve, sweep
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
for command in (new, run, equations, generate, solve, simulate, analyse, verify, network, compare, sweep, bifurcate):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"netderive {version('netderive')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def main() -> None:
    """Exit 0 on success, 1 when a check, a proof or a solver fails, and 2 on bad input."""
    from derive.errors import ModelError
    from runtime.errors import InputError, SolverError

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
    try:
        app(prog_name="netderive")
    except (ModelError, InputError, SolverError, MemoryError) as error:
        print(f"error: {str(error) or 'the model does not fit in memory'}", file=sys.stderr)
        sys.exit(1 if isinstance(error, SolverError) else 2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
