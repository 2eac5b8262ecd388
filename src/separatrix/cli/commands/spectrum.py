from typing import Annotated

import separatrix as sx
from separatrix.cli.flags import DEFAULT_OUT, ModelFlags, Out, number, numbers, text_option, whole
from separatrix.cli.output import print_table, write_results


def command(
    model: ModelFlags,
    hbar: Annotated[str | None, text_option("--hbar", "X", "Planck's constant; 2pi/N on a torus.")] = None,
    momenta: Annotated[str | None, text_option("--momenta", "LOW,HIGH", "For a ring or a line.")] = None,
    positions: Annotated[str | None, text_option("--positions", "LOW,HIGH", "For a line.")] = None,
    cutoffs: Annotated[str | None, text_option("--cutoffs", "N[,N]", "The levels of each mode.")] = None,
    between: Annotated[
        str | None, text_option("--between", "LOW,HIGH", "The energies for the ratios.")
    ] = None,
    out: Out = DEFAULT_OUT,
) -> None:
    """Compute the Floquet or energy spectrum, and each symmetry sector's mean spacing ratio.

    \b
    separatrix spectrum KickedTop j=200 k=10
    separatrix spectrum KickedRotor K=9.7 torus=true --hbar 2pi/512
    """
    levels = sx.quantum_spectrum(
        model.build(),
        None if hbar is None else number(hbar, "--hbar"),
        momenta=None if momenta is None else numbers(momenta, "--momenta"),
        positions=None if positions is None else numbers(positions, "--positions"),
        cutoffs=None if cutoffs is None else [whole(n, "--cutoffs") for n in cutoffs.split(",")],
    )
    write_results(out, {"quantum_spectrum": levels})  # kept even if the levels are too few for ratios
    ratios = sx.spacing_ratios(levels, between=None if between is None else numbers(between, "--between"))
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
