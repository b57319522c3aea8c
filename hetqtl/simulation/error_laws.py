"""The error distributions of Bradic et al. (2011), each centred on zero."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import integrate, optimize, stats

from hetqtl.arrays import Floats


@dataclass(frozen=True)
class Law:
    """An error distribution: a mixture, usually of one part, that is shifted to mean zero."""

    parts: tuple[tuple[float, Any], ...]  # each part's share, and its frozen scipy distribution

    @property
    def centre(self) -> float:
        """The mixture's mean before the shift."""
        return float(sum(share * part.mean() for share, part in self.parts))

    def draw(self, random: Generator, n: int) -> Floats:
        """Draw (n,) errors."""
        draws = np.array([part.rvs(n, random_state=random) for _, part in self.parts])
        which = random.choice(len(draws), n, p=[share for share, _ in self.parts])
        return draws[which, np.arange(n)] - self.centre

    def density(self, x: Any) -> Any:
        return sum(share * part.pdf(x + self.centre) for share, part in self.parts)

    def quantile(self, level: float) -> float:
        def excess(x: float) -> float:
            return float(sum(share * part.cdf(x) for share, part in self.parts)) - level

        return float(optimize.brentq(excess, -1e3, 1e3, xtol=1e-13)) - self.centre

    def grid(self) -> tuple[Floats, Floats]:
        """Return points that span nearly all the mass, finest near zero, and the density there."""
        low, high = self.quantile(1e-11), self.quantile(1 - 1e-11)
        x = np.sinh(np.linspace(np.arcsinh(low), np.arcsinh(high), 200_001))
        return x, self.density(x)

    def information(self) -> float:
        """Return the Fisher information for location: the integral of f'(x)^2 / f(x)."""
        x, f = self.grid()
        return float(integrate.trapezoid(np.gradient(f, x) ** 2 / f, x))


def _single(distribution: Any) -> Law:
    return Law(((1.0, distribution),))


# The parameters follow Bradic et al. (2011), so that their tables can be reproduced.
LAWS = {
    "laplace": _single(stats.laplace()),
    "t4": _single(stats.t(4)),
    "normal": _single(stats.norm(scale=3**0.5)),
    "gamma": _single(stats.gamma(3)),
    "beta": _single(stats.beta(3, 5)),
    "scale-mixture": Law(((0.1, stats.norm(scale=5)), (0.9, stats.norm()))),
    "location-mixture": Law(((0.7, stats.norm(-1)), (0.3, stats.norm(7 / 3)))),
}
