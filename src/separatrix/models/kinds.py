"""The two things by which an engine knows a model: its geometry and its evolution."""

import enum


class Factor(enum.Enum):
    """A geometry is a product of these, one for each degree of freedom."""

    PLANE = "plane"
    CYLINDER = "cylinder"
    TORUS = "torus"
    SPHERE = "sphere"
    #: A bosonic mode: a plane with ħ = 1, whose basis is that of the number of bosons.
    MODE = "mode"
    #: A finite basis with no phase space behind it.
    LEVELS = "set of levels"


class Evolution(enum.Enum):
    STATIC = "static"
    DRIVEN = "driven"
    KICKED = "kicked"


#: The factors that have canonical coordinates, by how many of the two are angles.
FLAT = (Factor.PLANE, Factor.CYLINDER, Factor.TORUS)
