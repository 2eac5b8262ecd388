from typing import Annotated, Literal

import typer

import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, MethodFlags, ModelFlags, Out, Times, option
from separatrix.cli.output import print_curves, remark, write_results
from separatrix.cli.state_flags import StateFlags
from separatrix.errors import InputError


def command(
    model: ModelFlags,
    times: Times,
    state: StateFlags,
    method: MethodFlags,
    first: Annotated[
        str | None, option("FORMULA", "The observable that evolves.  [default: p, Jz or n1]", "--A")
    ] = None,
    second: Annotated[
        str | None, option("FORMULA", "The observable at time 0.  [default: p, Jz or n2]", "--B")
    ] = None,
    only: Annotated[
        Literal["quantum", "classical"] | None, typer.Option(help="Compute one curve, not both.")
    ] = None,
    regularised: Annotated[
        bool, typer.Option("--regularised", help="With --beta: a root of ρ on each side of the commutator.")
    ] = False,
    average: Annotated[
        Literal["mean", "log"], typer.Option(help="For the classical curve: the mean, or the mean logarithm.")
    ] = "mean",
    out: Out = DEFAULT_OUT,
) -> None:
    """Compute the quantum and classical OTOC of any model.

    \b
    separatrix otoc KickedRotor K=0.6 --hbar 2^-10 --times 1:20
    separatrix otoc Flow hamiltonian='p^2/2 + cos(q)' angles=q --hbar 2^-8 --times 0:8:0.5
    separatrix otoc BoseHubbard sites=3 N=60 U=0.05 J=1 --amplitudes 1,-1,0.5j --times 0.5:5:0.5
    """
    system = model.build()
    physics = (system, state.build(system), times, first, second)
    averaging = method.build()
    if state.n is not None and only is None:
        only = "quantum"
        remark("An eigenstate has no classical curve. Compare with a narrow shell: --energy and --width.")
    owner = "quantum" if isinstance(averaging, sx.ExactTrace | sx.RandomVectors) else "classical"
    if only not in (None, owner) and averaging is not None:
        raise InputError(
            f"--method, --samples and --seed belong to the {owner} curve, which --only leaves out."
        )
    if regularised and only == "classical":
        raise InputError("--regularised belongs to the quantum curve, which --only leaves out.")
    if average != "mean" and only == "quantum":
        raise InputError("--average belongs to the classical curve, which --only leaves out.")
    if (regularised or owner == "quantum") and state.beta is None and state.energy is None:
        raise InputError(
            "--regularised, ExactTrace and RandomVectors need a thermal state: give --beta, or --energy for "
            "a shell."
        )

    results = {}
    if only != "classical":  # first, since it is the one that may be refused for its size
        own = averaging if owner == "quantum" else None
        results["quantum"] = sx.quantum_otoc(*physics, regularised=regularised, method=own)
    if only != "quantum":
        own = averaging if owner == "classical" else None
        results["classical"] = sx.classical_otoc(*physics, average=average, method=own)
    print_curves({f"{kind} ln C": result for kind, result in results.items()}, "log_otoc")
    files = {f"{kind}_otoc": result for kind, result in reversed(results.items())}
    write_results(out, files, {"otoc": sx.plots.otoc(*files.values())})
