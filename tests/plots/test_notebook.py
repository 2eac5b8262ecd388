"""Pictures in a real Jupyter kernel."""

import base64
import io
import os
import re

import nbformat
import pytest
from nbclient import NotebookClient
from PIL import Image

CELLS = {
    "results": """
import numpy as np, xarray as xr, separatrix as sx
t, x = np.arange(3.0), np.linspace(-1, 1, 9)
curve = xr.Dataset({"log_otoc": ("time", 2 * t)}, {"time": t})
bump = np.exp(-((x[:, None] - t[:, None, None] / 4) ** 2) - x**2)
packet = xr.Dataset({"density": (("time", "q", "p"), bump)}, {"time": t, "q": x, "p": x})
""",
    "overview before pyplot": "sx.plots.overview(curve)",
    "first": "sx.plots.otoc(curve);",
    "second": "sx.plots.otoc(curve);",
    "pyplot": "import matplotlib.pyplot as plt\nplt.plot([1, 2]);",
    "overview": "sx.plots.overview(curve)",
    "animation": "sx.plots.animation(packet)",
    "settings": "print(plt.rcParams['xtick.direction'])",
}


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("notebook")
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in CELLS.values()])
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    NotebookClient(notebook, timeout=300, kernel_name="python3").execute(
        cwd=str(folder), env=environment | {"IPYTHONDIR": str(folder)}
    )
    return {name: cell.outputs for name, cell in zip(CELLS, notebook.cells, strict=True)}


@pytest.mark.parametrize("cell", ["overview before pyplot", "first", "second", "pyplot", "overview"])
def test_each_cell_shows_its_one_picture(cell, outputs):
    assert sum("image/png" in output.get("data", {}) for output in outputs[cell]) == 1


def test_an_animation_plays_without_a_path(outputs):
    (output,) = (output for output in outputs["animation"] if output.output_type == "execute_result")
    gif = re.search('src="data:image/gif;base64,(.*?)"', output["data"]["text/html"])[1]
    assert Image.open(io.BytesIO(base64.b64decode(gif))).n_frames == 3


def test_the_users_own_style_is_left_alone(outputs):
    assert outputs["settings"][0]["text"] == "out\n"
