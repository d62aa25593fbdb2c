"""What the runtime raises."""


class InputError(ValueError):
    """A network, a file or a value cannot be used. The message names the place and the cause."""


class Undefined(InputError):
    """The quantity does not exist for this model. The message says why."""


class SolverError(RuntimeError):
    """A numerical method failed. No partial result is returned."""
