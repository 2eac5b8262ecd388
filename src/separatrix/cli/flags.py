"""The flags that subcommands share.

A command that annotates a parameter with one of these groups takes all of the group's flags:

    def command(model: ModelFlags, times: Times, out: Out = DEFAULT_OUT) -> None:
        result = sx.trajectory(model.build(), [0.1, 0], times)
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from separatrix.cli.output import remark
from separatrix.errors import InputError, brief


def option(metavar: str, description: str, *flag: str, read: Callable[[str, str], Any] | None = None) -> Any:
    """A flag that takes a value. It is named after its parameter, unless `flag` is given.

    `read`, such as `number`, turns the text into the value, so that the user may type a formula.
    """
    if read is None:
        return typer.Option(*flag, metavar=metavar, help=description)

    def convert(parameter: typer.CallbackParam, text: str | None) -> Any:
        return None if text is None else read(text, parameter.opts[0])

    return typer.Option(*flag, metavar=metavar, help=description, parser=str, callback=convert)


def number(text: str, flag: str) -> float:
    """`0.5`, `2^-14` or `pi/2`."""
    from separatrix.formulas.reading import read_number

    return read_number(text, flag)


def whole(text: str, flag: str) -> int:
    """`1000`, `1e6` or `2^20`."""
    from separatrix.models.base import whole_number

    return whole_number(text, flag)


def numbers(text: str, flag: str) -> list[float]:
    """`0.1,pi`, `1:40` or `0:5:0.1`."""
    from separatrix.studies.ranges import read_numbers

    return read_numbers(text, flag)


def _check_folder(folder: Path) -> Path:
    from separatrix.files.atomic import require_writable_folder

    require_writable_folder(folder)
    return folder


DEFAULT_OUT = Path("out")
Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.", callback=_check_folder)]
Times = Annotated[
    Sequence[float],
    option("TIMES", "Output times: 1:40, 0:5:0.1 (both ends included) or 1,2,4.", "--times", read=numbers),
]


class FlagGroup:
    """A dataclass whose fields are flags."""

    def given(self) -> dict[str, Any]:
        """The flags that the user gave, by name."""
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass
class ModelFlags(FlagGroup):
    model: Annotated[
        str,
        typer.Argument(
            metavar="MODEL",
            help="Flow, KickedMap, OperatorModel, KickedRotor, BoseHubbard or another model.",
        ),
    ]
    settings: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NAME=VALUE",
            help="Its settings: K=0.6, or hamiltonian='p^2/2 + g cos(q)' g=2 angles=q. "
            "A formula may be LaTeX, and coordinates=x,px gives q and p other names. "
            "An OperatorModel takes spins=J:20,S:5.5 and modes=a,b.",
        ),
    ] = None

    def build(self) -> Any:
        """Build the model, and print it as it was understood, so that a misread formula shows at once."""
        from separatrix.studies.catalogue import build, find

        if find("model", self.model) == "MatrixModel":
            raise InputError(
                "A MatrixModel takes its matrices from files: write a study, for separatrix run."
            )
        model = build("model", self.model, _pairs(self.settings or []))
        remark(model.describe())
        return model


@dataclass
class MethodFlags(FlagGroup):
    method: Annotated[
        str | None,
        option(
            "NAME",
            "MonteCarlo, Quadrature, Cloning or Typical; for a quantum thermal trace, ExactTrace or "
            "RandomVectors.  [default: whichever converges]",
        ),
    ] = None
    samples: Annotated[
        str | None, option("N", "Ensemble size, such as 2^20; alone, it means MonteCarlo.")
    ] = None
    repeats: Annotated[str | None, option("N", "Number of ensembles; with --samples, it means Typical.")] = (
        None
    )
    seed: Annotated[int | None, option("N", "Seed of a sampling method.")] = None

    def build(self) -> Any:
        """The method, or None for the default."""
        from separatrix.studies.catalogue import build

        given = self.given()
        if self.seed is not None and self.method is None and self.samples is None:
            raise InputError("--seed needs --method or --samples: the default method has a fixed one.")
        implied = "MonteCarlo" if self.repeats is None else "Typical"
        return build("method", given.pop("method", implied), given) if given else None


def _pairs(settings: list[str]) -> dict[str, str]:
    pairs = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not (name and equals):
            raise InputError(
                f"A model's setting must be NAME=VALUE, as in K=0.6, not {brief(setting)}. "
                "Put a formula that has spaces in quotes."
            )
        if name in pairs:
            raise InputError(f"The setting {brief(name)} is given twice.")
        pairs[name] = value
    return pairs


def with_flag_groups(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command as Typer needs it, with each group's flags spelled out in its signature."""
    declared = inspect.signature(command, eval_str=True).parameters
    groups = {
        name: parameter.annotation
        for name, parameter in declared.items()
        if isinstance(parameter.annotation, type) and issubclass(parameter.annotation, FlagGroup)
    }
    members = {name: inspect.signature(group, eval_str=True).parameters for name, group in groups.items()}
    spelled_out = [
        member.replace(kind=member.KEYWORD_ONLY)
        for name, parameter in declared.items()
        for member in (members[name].values() if name in groups else [parameter])
    ]

    @functools.wraps(command)
    def run(**values: Any) -> Any:
        built = {name: groups[name](**{key: values.pop(key) for key in members[name]}) for name in groups}
        return command(**values, **built)

    run.__dict__["__signature__"] = inspect.Signature(spelled_out)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in spelled_out}
    return run
