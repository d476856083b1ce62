"""Draw docs/images/fornax.png: the top four panels of the report's profile figure.

Run it on the folder that ``jaxnearnormal fit --galaxy fornax`` wrote.
"""

import io
import sys
from pathlib import Path

from PIL import Image

import jaxnearnormal
from jaxnearnormal.drawing.sheet import house_style
from jaxnearnormal.report.curves import Curves
from jaxnearnormal.report.figures import profiles


def main(folder: str) -> None:
    result, buffer = jaxnearnormal.load(folder), io.BytesIO()
    with house_style():
        sheet = profiles(result, Curves.of(result))
        sheet.figure.set_frameon(True)
        sheet.figure.savefig(buffer, dpi=130)
    image = Image.open(buffer).convert("RGB")
    image = image.crop((0, 0, image.width, 2 * image.height // sheet.rows))
    image.quantize(128).save(Path(__file__).parents[1] / "images" / "fornax.png", optimize=True)


if __name__ == "__main__":
    main(sys.argv[1])
