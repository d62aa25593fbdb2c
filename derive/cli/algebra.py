"""The algebra as the commands want it: a fault in it must not cost the numbers."""

from derive.analysis.layout import Section
from derive.analysis.summary import sections
from derive.cli.interrupts import stop_if_interrupted
from derive.errors import ModelError
from derive.model.model import Model
from derive.proofs.prover import Claim


def algebra(
    model: Model, method: str, closure: str | None, every_term: bool = False
) -> tuple[list[Section], str | None]:
    """The symbolic results, or why there are none."""
    try:
        return sections(model.threshold(method, closure), every_term), None
    except ModelError as error:
        return [], str(error)
    except Exception as error:
        return [], _failure(error)


def claims(model: Model, closure: str | None) -> list[Claim]:
    try:
        return model.verify(closure)
    except Exception as error:
        return [Claim("the proofs", "what `verify` claims", "undecided", _failure(error))]


def _failure(error: Exception) -> str:
    stop_if_interrupted()
    return f"the algebra failed ({type(error).__name__}: {str(error):.150}); please report this"
