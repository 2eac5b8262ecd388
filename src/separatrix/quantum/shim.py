import math
import os
import sys
import types

import numba

if not os.path.exists("/work/main/src/separatrix/runtime/vector_math.py"):
    m = types.ModuleType("separatrix.runtime.jit")
    m.kernel = numba.njit(nogil=True, error_model="numpy")
    sys.modules[m.__name__] = m
    m = types.ModuleType("separatrix.runtime.vector_math")
    m.sincos = numba.njit(lambda x: (math.sin(x), math.cos(x)))
    sys.modules[m.__name__] = m
