"""Copies a full `separatrix paper` run into the manual: `python docs/refresh_gallery.py DIR`."""

import re
import sys
from pathlib import Path

from PIL import Image

DOCS, MARK = Path(__file__).parent, "## Claims\n"

run = Path(sys.argv[1])
claims = (run / "claims.md").read_text(encoding="utf-8").partition("\n")[2]
if "reduced run" in claims:
    sys.exit("The manual shows the full run. Leave out --quick.")
for picture in run.glob("figure_?.png"):
    image = Image.open(picture).convert("RGB")
    image.reduce(2).quantize(128).save(DOCS / "images/paper" / picture.name, optimize=True)
introduction = (DOCS / "paper.md").read_text(encoding="utf-8").partition(MARK)[0]
claims = re.sub(r"\((figure_\d\.png)\)", r"(images/paper/\1)", claims)
(DOCS / "paper.md").write_text(introduction + MARK + claims, encoding="utf-8")
