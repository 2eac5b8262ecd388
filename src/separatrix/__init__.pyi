from . import plots as plots
from .classical.averages import classical_otoc as classical_otoc
from .classical.averages import stability_trace as stability_trace
from .classical.methods import Cloning as Cloning
from .classical.methods import MonteCarlo as MonteCarlo
from .classical.methods import Quadrature as Quadrature
from .classical.trajectory import trajectory as trajectory
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import InputError as InputError
from .models.canonical import Flow as Flow
from .models.canonical import KickedMap as KickedMap
from .models.catalog import DrivenDoubleWell as DrivenDoubleWell
from .models.catalog import DrivenPendulum as DrivenPendulum
from .models.catalog import HenonHeiles as HenonHeiles
from .models.catalog import KickedRotor as KickedRotor
from .models.spin import KickedDimer as KickedDimer
from .models.spin import KickedTop as KickedTop
from .models.states import CoherentState as CoherentState
from .models.states import SpinCoherentState as SpinCoherentState
from .quantum.otoc import quantum_otoc as quantum_otoc
from .runtime.parallel import threads as threads
from .studies.storage import load as load
from .studies.storage import save as save

__version__: str
