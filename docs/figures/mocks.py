"""Draw docs/images/mocks.png: the true profiles of the three dynamical models."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from jaxnearnormal.dynamics import PRESETS, DynamicalModel

PANELS = {
    "surface_density": r"Stellar surface density (M$_\odot$ kpc$^{-2}$)",
    "dispersion": "Line-of-sight dispersion (km/s)",
    "total_density": r"Total density (M$_\odot$ kpc$^{-3}$)",
    "anisotropy": r"Anisotropy $\beta$",
    "excess_kurtosis": "Excess kurtosis",
    "h4": "$h_4$",
}
STYLES = [("#0072B2", "-"), ("#009E73", "--"), ("#D55E00", "-.")]

figure, axes = plt.subplots(2, 3, figsize=(10, 5.4), sharex=True, layout="constrained")
for name, (color, line) in zip(PRESETS, STYLES, strict=True):
    table = DynamicalModel.preset(name).profiles(np.geomspace(0.03, 2.5, 60))
    for axis, column in zip(axes.flat, PANELS, strict=True):
        axis.plot(table["radius"], table[column], line, color=color, label=name)
for axis, (column, label) in zip(axes.flat, PANELS.items(), strict=True):
    axis.set(xscale="log", yscale="log" if "density" in column else "linear")
    axis.set_title(label, fontsize="medium")
for axis in axes[1]:
    axis.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    axis.set_xlabel("Radius (kpc)")
    axis.set_xticks([0.03, 0.1, 0.3, 1, 2], labels=["0.03", "0.1", "0.3", "1", "2"])
axes[0, 1].set_ylim(0, 15)
axes[0, 0].legend(frameon=False)
figure.savefig(Path(__file__).parents[1] / "images" / "mocks.png", dpi=90)
