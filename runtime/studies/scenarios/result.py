"""The result of comparing scenarios, as it is printed and drawn."""

from typing import TYPE_CHECKING

from runtime.studies.scenarios.findings import Findings
from runtime.studies.scenarios.wording import as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Scenarios(Findings):
    """`figures[scenario][figure]` has the `mean`, and `low` and `high`, which hold 95% of the draws.

    The table has a row for each scenario and figure. A figure by type, such as `averted[child]`, is a share of that
    type. Those that start with `simulated_` are over exact runs, each with a draw of its own.
    """

    def plot(self) -> "Figure":
        """Each scenario's curve of the share infected, in its band."""
        from runtime.studies.scenarios.figures import curves_figure

        return curves_figure(self)

    def plot_sensitivity(self) -> "Figure":
        """The partial rank correlations of the cases, and of those averted."""
        from runtime.studies.scenarios.figures import sensitivity_figure

        return sensitivity_figure(self)

    def __repr__(self) -> str:
        return as_text(self)
