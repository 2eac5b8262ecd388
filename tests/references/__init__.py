"""Stored reference values, and the plain scripts that make them. Nothing here imports the library.

``python -m tests.references`` computes every case again, and prints how far it is from the stored values.
That takes about five minutes. Names of files, such as ``trajectories``, choose a part.
"""

import json
from pathlib import Path


def cases(name: str) -> list[dict]:
    """The cases of one file. Each names a call, a model, a state, the times and the values."""
    return json.loads(Path(__file__).with_name(f"{name}.json").read_text(encoding="utf-8"))
