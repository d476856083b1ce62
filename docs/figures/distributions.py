"""Draw docs/images/region.png: the reachable (h3, h4), and densities from across it."""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxnearnormal.core import gauss_hermite, near_normal
from jaxnearnormal.core.calibration import skew

jax.config.update("jax_enable_x64", True)
SHAPES = {(0.05, 0.1): "#0072B2", (0.08, 0.0): "#009E73", (0.05, -0.08): "#D55E00"}
FILLS = {"Laplace": "#BBDCF0", "mixture": "#C4E8DC", "uniform": "#F6D5BC"}

figure, (plane, linear, logarithmic) = plt.subplots(
    1, 3, figsize=(11, 4.2), width_ratios=[1.5, 1, 1], layout="constrained"
)
h3, h4 = np.meshgrid(np.linspace(-0.25, 0.25, 500), np.linspace(-0.2, 0.2, 400))
weight = np.asarray(jax.jit(lambda *h: skew.members(*h, "exact")[0].weight)(h3, h4))
for area, fill in zip(
    (weight == 0, (weight > 0) & (weight < 1), weight == 1), FILLS.values(), strict=True
):
    plane.contourf(h3, h4, area, [0.5, 1], colors=[fill])
plane.contour(h3, h4, near_normal.in_region(h3, h4, "paper"), [0.5], colors="0.2", linewidths=1)
coarse = h3[::2, ::2], h4[::2, ::2]
plane.contour(*coarse, gauss_hermite.is_non_negative(coarse), [0.5], colors="0.4", linestyles=":")
handles = [Patch(color=fill, label=f"exact: {name}") for name, fill in FILLS.items()]
handles.append(Line2D([], [], color="0.2", linewidth=1, label="edge of Table 1"))
handles.append(Line2D([], [], color="0.4", linestyle=":", label="edge of positive series"))
figure.legend(handles=handles, loc="outside lower left", ncols=5, frameon=False, fontsize="small")
plane.set(xlabel="$h_3$", ylabel="$h_4$")

w = np.linspace(-5, 5, 501)
for axis in (linear, logarithmic):
    axis.plot(w, np.exp(near_normal.log_density(w, 0, 1)), "--", color="0.6", label="Gaussian")
    axis.set_xlabel("(x - loc) / scale")
    for shape, color in SHAPES.items():
        density = np.exp(near_normal.log_density(w, 0, 1, h3=shape[0], h4=shape[1]))
        axis.plot(w, density, color=color, label=f"({shape[0]:g}, {shape[1]:g})")
plane.scatter(*zip(*SHAPES, strict=True), color=list(SHAPES.values()), zorder=3)
linear.set(xlim=(-3.5, 3.5), ylim=(0, 0.54), ylabel="Density")
linear.legend(frameon=False, fontsize="small", ncols=2, loc="upper center")
logarithmic.set(xlim=(-5, 5), yscale="log", ylim=(1e-5, 1))
figure.savefig(Path(__file__).parents[1] / "images" / "region.png", dpi=90)
