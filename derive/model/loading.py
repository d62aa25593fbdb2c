"""Models from files: the user's, the examples that ship with the package, and new ones to start from."""

from os import PathLike
from pathlib import Path

import jinja2

from derive.codegen.catalogue import PROCESSES
from derive.errors import unknown
from derive.model.model import Model
from derive.modelfile.reader import arguments_in, read_text
from derive.modelfile.tables import at

STARTING_WEIGHTS = ("none", "random", "fixed", "degree")
STARTING_POPULATIONS = ("one", "ages", "sexes", "layers", "households")


def load(path: str | PathLike[str]) -> Model:
    """The model in a TOML file. A network file is found relative to it."""
    path = Path(path)
    with at(str(path)):
        text = read_text(path)
        model = Model(**arguments_in(text), folder=path.parent)
    model._text = text
    return model


def example_paths() -> dict[str, Path]:
    """A wheel has them inside the package; a checkout has them beside it."""
    package = Path(__file__).parents[1]
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def example_path(name: str) -> Path:
    if name not in (paths := example_paths()):
        raise unknown("example", name, paths)
    return paths[name]


def example(name: str) -> Model:
    """One of the shipped models, such as "rattana2014_fig7"."""
    return load(example_path(name))


def starting_file(process: str, weights: str, population: str = "one") -> str:
    """A commented model file."""
    if process.lower() not in PROCESSES:
        raise unknown("process", process, PROCESSES)
    if weights not in STARTING_WEIGHTS:
        raise unknown("kind of weights", weights, STARTING_WEIGHTS)
    if population not in STARTING_POPULATIONS:
        raise unknown("population", population, STARTING_POPULATIONS)
    template = jinja2.Template(
        Path(__file__).with_name("new.toml.jinja").read_text(encoding="utf-8"),
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return template.render(transitions=PROCESSES[process.lower()], weights=weights, population=population)
