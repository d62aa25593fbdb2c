"""The largest input that the runtime accepts. docs/limits.md lists these with their reasons."""

from runtime.errors import InputError

FILE_BYTES = 2**29  # also after decompression
GRAPH_FILE_BYTES = 2**27  # formats that are parsed into a tree first
PACKING = 200  # unpacked bytes of a large workbook for each byte of its file
UNLISTED_CELLS = 10**7  # of a workbook: empty ones among its cells, and repeats
ATTRIBUTE_VALUES = 5 * 10**7  # attributes x nodes or links, of a graph file
TABLE_ROWS = 2_000_000  # that `where` keeps, of a table that is held whole
HELD_CELLS = 20_000_000  # of the same
BANDS = 1000  # of head counts that are summed into types
CASE_ROWS = 100_000
NODES = 10**8
LINKS = 2 * 10**8  # of one sampled graph
DEGREE = 10**6
CLASSES = 2000
TYPES = 100
LAYERS = 20
GROUP_SIZE = 1000
COMPOSITIONS = 10**6  # of groups, or of a node's neighbours by state and kind of link
TABLE_CELLS = 2 * 10**7  # K x K x M
EQUATIONS = 5 * 10**6
CONFIGURATIONS = 200_000  # of the exact chain
STORED_VALUES = 2 * 10**8  # equations x time points x batch
RUNS = 10**9
NETWORKS = 10**6
WORKERS = 1024
REPEATS = 10**6  # of a recording, in one run
STARTS = 1000
POSTERIOR_SAMPLES = 10**6
SWEEP_POINTS = 10**6
SCENARIO_DRAWS = 200_000  # draws or runs times scenarios, each with its curve
STEADY_EQUATIONS = 1500  # for Newton's method with a dense Jacobian
SPREAD_EQUATIONS = 50_000  # with the class at both ends of every pair
FILTERED = 100  # counts whose covariances a fit with chance follows
FILTERED_IN_PARTS = 40  # the same where the filter is split, which takes 24 times as long
DRAWN_NODES = 500
NEARBY_PAIRS = 10**8  # pairs of nodes within the rewiring radius


def require(count: float, limit: int, what: str, remedy: str = "") -> None:
    if count > limit:
        shown = f"{count:,.0f}" if count < 1e18 else "more than 10^18"
        raise InputError(f"{what}: {shown} is above the limit of {limit:,}" + (f"; {remedy}" if remedy else ""))
