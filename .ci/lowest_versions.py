"""Prints requirements that hold each dependency in pyproject.toml at its lowest declared version."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["cluster"]]:
    name, lowest = requirement.split(">=")
    print(f"{name}=={lowest}")
