"""The systems that several figures show, each with a packet on its saddle."""

import math

import separatrix as sx
from separatrix.paper.readings import System

ROTOR = System("rotor", sx.KickedRotor(0.6), sx.CoherentState(0, 0, 2**-14), math.acosh(1.3), ())
DIMER = System(
    "dimer",
    sx.KickedDimer(3000, 0.025, 1, 0.05),
    sx.SpinCoherentState(0, math.pi),
    math.acosh(math.cos(0.1) + 1.875 * math.sin(0.1)) / 0.05,
    (),
)
PENDULUM = System(
    "pendulum",
    sx.DrivenPendulum(math.sqrt(6), 3.007 / (10 * math.sqrt(6)), 10),
    sx.CoherentState(0, 0, 2**-8),
    math.sqrt(6),
)
