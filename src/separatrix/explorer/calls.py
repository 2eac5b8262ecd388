"""A call of a public function that can be both run and printed, so that the two cannot differ."""

from typing import Any

import separatrix as sx
from separatrix.models.base import Model


class Call:
    def __init__(self, name: str, /, *arguments: Any, **keywords: Any) -> None:
        """An argument may itself be a ``Call``. A keyword that is None is left out."""
        self.name, self._arguments = name, arguments
        self._keywords = {key: value for key, value in keywords.items() if value is not None}
        #: What the call gave, or why it was refused. ``Job`` fills one of them in.
        self.result: Any = None
        self.refusal: str | None = None

    def run(self) -> Any:
        keywords = {key: _evaluated(value) for key, value in self._keywords.items()}
        return getattr(sx, self.name)(*map(_evaluated, self._arguments), **keywords)

    def __repr__(self) -> str:
        """Python source, in which the model goes by the name ``model``."""
        listed = ["model" if isinstance(value, Model) else repr(value) for value in self._arguments]
        listed += [f"{key}={value!r}" for key, value in self._keywords.items()]
        return f"sx.{self.name}({', '.join(listed)})"


def _evaluated(value: Any) -> Any:
    return value.run() if isinstance(value, Call) else value
