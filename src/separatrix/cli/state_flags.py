"""The flags that give an initial state."""

import dataclasses
from dataclasses import dataclass
from typing import Annotated, Any

from separatrix.cli.flags import FlagGroup, numbers, text_option
from separatrix.errors import InputError

# The flag that asks for each state other than a coherent one.
_ASKED_BY = {"beta": "ThermalState", "n": "Eigenstate", "energy": "EnergyShell"}


@dataclass
class StateFlags(FlagGroup):
    hbar: Annotated[str | None, text_option("--hbar", "X", "Planck's constant, such as 2^-10.")] = None
    q: Annotated[str | None, text_option("--q", "X[,X]", "The packet's position.  [default: 0]")] = None
    p: Annotated[str | None, text_option("--p", "X[,X]", "The packet's momentum.  [default: 0]")] = None
    width: Annotated[
        str | None,
        text_option(
            "--width",
            "X[,X]",
            "Stretches the packet in q and squeezes it in p; with --energy, the shell's width.  [default: 1]",
        ),
    ] = None
    z: Annotated[str | None, text_option("--z", "X[,X]", "Each spin's height, -1 to 1.  [default: 0]")] = None
    phi: Annotated[str | None, text_option("--phi", "X[,X]", "Each spin's azimuth.  [default: 0]")] = None
    amplitudes: Annotated[
        str | None,
        text_option(
            "--amplitudes",
            "C[,C]",
            "Each mode's complex amplitude, as in 1,-1,0.5j: of a condensate, if the number of bosons is "
            "fixed.  [default: the vacuum]",
        ),
    ] = None
    beta: Annotated[
        str | None, text_option("--beta", "X", "Inverse temperature, for a thermal state instead.")
    ] = None
    energy: Annotated[
        str | None, text_option("--energy", "E", "With --width, for an energy shell instead.")
    ] = None
    n: Annotated[
        str | None, text_option("--n", "N", "A level, from 0 for the lowest, for an eigenstate instead.")
    ] = None
    sector: Annotated[
        str | None, text_option("--sector", "NAME=X", "With --n: count in this sector, as in parity=-1.")
    ] = None

    def build(self, model: Any) -> Any:
        """The kind of state that fits the model and the flags given."""
        from separatrix.models.kinds import FLAT, Factor
        from separatrix.models.states import packet_class
        from separatrix.studies.catalogue import build, parameters_of

        given = {name: value for name, value in dataclasses.asdict(self).items() if value is not None}
        name = next((state for flag, state in _ASKED_BY.items() if flag in given), None)
        is_flat, is_one_spin = set(model.geometry) <= set(FLAT), model.geometry == (Factor.SPHERE,)
        if name is None and not is_flat and (not is_one_spin or (self.amplitudes and _modes(model))):
            return _spins_and_modes(model, given)
        name = name or packet_class(model).__name__
        taken = parameters_of(name)
        _require_taken(given, list(taken), name)
        if is_flat and self.hbar is None:
            raise InputError("--hbar is needed, as in --hbar 2^-10: it sets the scale of the state.")
        origin = ",".join("0" * len(model.geometry))
        return build("state", name, {key: origin for key in ("q", "p", "z", "phi") if key in taken} | given)


def _modes(model: Any) -> tuple[str, ...]:
    return tuple(getattr(model, "modes", ()))


def _require_taken(given: dict[str, str], taken: list[str], name: str) -> None:
    for flag in sorted(given.keys() - {*taken}):
        raise InputError(f"--{flag} does not apply to a {name}, which takes --{', --'.join(taken)}.")


def _spins_and_modes(model: Any, given: dict[str, str]) -> Any:
    from separatrix import Condensate, ProductState, SpinCoherentState

    spins, modes = list(model.spins), _modes(model)
    name = "Condensate" if model.particles and not spins else "ProductState"
    _require_taken(given, ["z", "phi"] * bool(spins) + ["amplitudes"] * bool(modes), name)
    if model.particles and "amplitudes" not in given:
        raise InputError("--amplitudes is needed, one for each mode, as in 1,-1,0: it gives the condensate.")
    z, phi = (numbers(given[key], f"--{key}") if key in given else [0] * len(spins) for key in ("z", "phi"))
    amplitudes = given["amplitudes"].split(",") if "amplitudes" in given else ["0"] * len(modes)
    for flag, values, names in (("z", z, spins), ("phi", phi, spins), ("amplitudes", amplitudes, modes)):
        if len(values) != len(names):
            raise InputError(f"--{flag} needs one value for each of {', '.join(names)}, not {len(values)}.")
    if name == "Condensate":
        return Condensate(amplitudes)
    parts: dict[str, Any] = dict(zip(spins, map(SpinCoherentState, z, phi), strict=True))
    parts |= (
        {"bosons": Condensate(amplitudes)} if model.particles else dict(zip(modes, amplitudes, strict=True))
    )
    return ProductState(**parts)
