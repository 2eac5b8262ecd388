from typing import Annotated, Any

import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, ModelFlags, Out, number, numbers, option, whole
from separatrix.cli.output import print_table, write_results


def _cutoffs(text: str, flag: str) -> list[int]:
    return [whole(part, flag) for part in text.split(",")]


def command(
    model: ModelFlags,
    hbar: Annotated[float | None, option("X", "Planck's constant; 2pi/N on a torus.", read=number)] = None,
    momenta: Annotated[Any, option("LOW,HIGH", "For a ring or a line.", read=numbers)] = None,
    positions: Annotated[Any, option("LOW,HIGH", "For a line.", read=numbers)] = None,
    cutoffs: Annotated[Any, option("N[,N]", "The levels of each mode.", read=_cutoffs)] = None,
    between: Annotated[Any, option("LOW,HIGH", "The energies for the ratios.", read=numbers)] = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Compute the Floquet or energy spectrum, and each symmetry sector's mean spacing ratio.

    \b
    separatrix spectrum KickedTop j=200 k=10
    separatrix spectrum KickedRotor K=9.7 torus=true --hbar 2pi/512
    """
    levels = sx.quantum_spectrum(model.build(), hbar, momenta=momenta, positions=positions, cutoffs=cutoffs)
    write_results(out, {"quantum_spectrum": levels}, {})  # kept even if the levels are too few for ratios
    ratios = sx.spacing_ratios(levels, between=between)
    sectors = ratios["sector"].values
    print_table(
        {
            "sector": sectors,
            "levels": [(levels["sector"] == sector).sum() for sector in sectors],
            "mean ratio": [f"{mean:.3f}" for mean in ratios["sector_mean"].values],
            "error": [f"{error:.3f}" for error in ratios["sector_error"].values],
        }
    )
    write_results(out, {"spacing_ratios": ratios}, {"spacing_ratios": sx.plots.spacing_ratios(ratios)})
