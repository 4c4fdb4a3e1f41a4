"""One look for every figure, and one colour per controller."""

import zlib
from pathlib import Path

from matplotlib.figure import Figure

from gridmimic.common.files import atomic_path

# Okabe and Ito's palette, which stays distinct under colour blindness.
_COLOURS = {
    "policy": "#0072B2",
    "farsighted": "#0072B2",
    "paper": "#CC79A7",
    "baseline": "#56B4E9",
    "expert": "#D55E00",
    "stochastic_expert": "#882255",
    "no_network": "#999933",
    "pretrained": "#56B4E9",
    "fine_tuned": "#332288",
    "trained": "#332288",
    "teacher": "#009E73",
    "rules": "#E69F00",
    "idle": "#8C8C8C",
    "no_battery": "#8C8C8C",
    "self_consumption": "#009E73",
    "bound": "#000000",
}
_SPARE_COLOURS = ("#332288", "#882255", "#44AA99", "#999933")


def colour_of(controller: str) -> str:
    spare = _SPARE_COLOURS[zlib.crc32(controller.encode()) % len(_SPARE_COLOURS)]
    return _COLOURS.get(controller, spare)


def new_figure(width_inches: float, height_inches: float) -> Figure:
    """A figure that needs no display and leaves pyplot's state alone."""
    return Figure(figsize=(width_inches, height_inches), dpi=130, layout="constrained")


def save_figure(figure: Figure, path: Path) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25, linewidth=0.6)
        axes.set_axisbelow(True)
    with atomic_path(path) as temporary:
        figure.savefig(temporary)
