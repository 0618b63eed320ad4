"""Redraw the gallery's pictures from the scripts in examples/models.

Run: python docs/gallery/draw.py [NAME ...]
"""

import contextlib
import runpy
import sys
from pathlib import Path

import matplotlib
from PIL import Image

HERE = Path(__file__).resolve().parent
SCRIPTS = HERE.parents[1] / "examples" / "models"

if __name__ == "__main__":
    matplotlib.use("Agg")
    for name in sys.argv[1:] or sorted(path.stem for path in SCRIPTS.glob("*.py")):
        print(f"\n{name}")
        with contextlib.chdir(HERE):
            runpy.run_path(str(SCRIPTS / f"{name}.py"))
        # A palette makes the file a third of the size.
        picture = Image.open(HERE / f"{name}.png").convert("RGB")
        picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(HERE / f"{name}.png", optimize=True)
