"""The separatrix theory of the driven pendulum, as published and corrected."""

import lazy_loader

from separatrix.runtime.progress import never_silent

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = never_silent(__name__, __getattr__)
