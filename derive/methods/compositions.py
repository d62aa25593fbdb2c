"""Every way in which some members can be spread over the states: those of a group, or a node's neighbours.

Members are of several kinds, and a row c of the table has n_X(c, y) members of kind y in state X.
"""

from dataclasses import dataclass

from derive.indexed import Array, Axis, Entry, Index, Role
from derive.moves import Move
from derive.notation import ascii_name, latex_name
from derive.process import Process


@dataclass(frozen=True)
class Compositions:
    process: Process
    kinds: Axis
    totals: str  # NumPy for the rows of members by kind that occur

    @property
    def axis(self) -> Axis:
        return Axis("C", ("c",), ("d", "d'"), f"count_compositions({self.totals})")

    @property
    def c(self) -> Index:
        return Index("c", self.axis)

    @property
    def table(self) -> Array:
        return Array("table", "", "", [], "table", source=f"compositions({self.totals})")

    def given(self, name: str, text: str, latex: str, source: str, *axes: Axis, values: Axis | None = None) -> Array:
        """An array by row and further axes. In `source`, #0 is the table. With `values`, it holds indices."""
        role: Role = "table" if values else "given"
        return Array(name, text, latex, [self.axis, *axes], role, source=source, needs=(self.table,), values=values)

    def count(self, state: str, y: Index) -> Entry:
        labels = f"n_{ascii_name(state)}", f"n_{state}(#0,#1)", f"n_{{{latex_name(state)}}}(#0,#1)"
        return self.given(*labels, f"#0.counts[:, {self.process.states.index(state)}]", self.kinds)[self.c, y]

    def before(self, each: Move, y: Index) -> tuple[Entry, Entry]:
        """The row that becomes c when a member of kind y makes the move, and how many of its members could."""
        source, target = map(self.process.states.index, (each.source, each.target))
        name, recipe = f"{ascii_name(each.source)}_to_{ascii_name(each.target)}", f"#0.before({source}, {target})"
        text, latex = (f"{{#0+{show(each.source)}_#1-{show(each.target)}_#1}}" for show in (str, _braced))
        count = self.count(each.source, y).array
        ways = (
            f"ways_{name}",
            f"({count.text} + 1)",
            f"({count.latex} + 1)",
            f"(#0.counts[:, {source}] + 1) * ({recipe} >= 0)",
        )
        origin = self.given(f"before_{name}", text, latex, recipe, self.kinds, values=self.axis)
        return origin[self.c, y], self.given(*ways, self.kinds)[self.c, y]


def _braced(state: str) -> str:
    return f"{{{latex_name(state)}}}"
