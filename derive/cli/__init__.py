"""The `netderive` command. Nothing heavy is imported until a command runs."""

import os
import sys

from derive.cli.commands import app


def main() -> None:
    """Exit 0 on success, 1 when a check, a proof or a solver fails, and 2 on bad input."""
    from derive.errors import ModelError
    from runtime.errors import InputError, SolverError

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        app(prog_name="netderive")
    except (ModelError, InputError, SolverError, MemoryError) as error:
        print(f"error: {str(error) or 'the model does not fit in memory'}", file=sys.stderr)
        sys.exit(1 if isinstance(error, SolverError) else 2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
