"""Print the table of docs/performance.md. Words on the command line pick the rows whose names hold them."""

import os
import sys

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"  # before NumPy loads, so that one core means one core


def main(words: list[str]) -> int:
    from benchmarks import commands, equations, features, fitting, partners, scale, simulation

    print("| work | against | ours | theirs | ratio | target | check |\n" + "| --- " * 7 + "|")
    agreed = True
    rows = commands.ROWS | simulation.ROWS | features.ROWS | partners.ROWS | equations.ROWS | fitting.ROWS | scale.ROWS
    for name, measure in rows.items():
        if all(word.lower() in name.lower() for word in words):
            result = measure()
            print(f"| {name} | {' | '.join(result.cells())} |", flush=True)
            agreed &= result.agrees
    return 0 if agreed else 1


sys.exit(main(sys.argv[1:]))
