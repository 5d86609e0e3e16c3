"""Draw the gallery's pictures: `python docs/images/make_examples.py [NAME ...]`."""

import io
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"


def save_picture(script: Path) -> None:
    """Run an example, and save its figure with a palette, which makes it a third of the size."""
    runpy.run_path(str(script), run_name="__main__")
    drawn = io.BytesIO()
    plt.savefig(drawn, format="png", dpi=100)
    plt.close("all")
    picture = Image.open(drawn).convert("RGB").quantize(256)
    picture.save(HERE / "examples" / f"{script.stem}.png", optimize=True)


if __name__ == "__main__":
    plt.switch_backend("agg")
    plt.show = lambda: None
    for script in sorted(EXAMPLES.glob("*.py")):
        if script.stem in sys.argv[1:] or not sys.argv[1:]:
            save_picture(script)
