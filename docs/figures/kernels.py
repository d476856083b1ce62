"""Draw docs/images/kernels.png: every kernel distribution at the same parameters."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from jaxnearnormal import distributions

SKEWED = {"a": 3.0, "delta": 0.3}
MODELS = [
    distributions.UniformNormal(**SKEWED),
    distributions.CosineNormal(**SKEWED),
    distributions.GaussianNormal(**SKEWED),
    distributions.LaplaceNormal(**SKEWED),
    distributions.GammaNormal(beta=0.5, **SKEWED),
    distributions.DoubleGammaNormal(beta=0.5, **SKEWED),
    distributions.Voigt(a=3.0),
]


def main() -> None:
    x = np.linspace(-20, 20, 600)
    figure, (linear, logarithmic) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for model in MODELS:
        density = np.exp(model.log_prob(x))
        linear.plot(x, density, label=type(model).__name__)
        logarithmic.semilogy(x, density)
    linear.set(xlim=(-9, 9), ylim=(0, None), xlabel="x", ylabel="density")
    logarithmic.set(xlim=(-20, 20), ylim=(1e-6, 0.5), xlabel="x")
    figure.suptitle("a = 3, delta = 0.3 (0 for Voigt), beta = 0.5", fontsize="medium")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(Path(__file__).parents[1] / "images" / "kernels.png", dpi=90)


if __name__ == "__main__":
    main()
