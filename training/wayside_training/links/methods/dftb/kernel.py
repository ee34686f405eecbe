"""Gaussian kernel density estimation in two dimensions, with a full plug-in bandwidth matrix.

The selector is the two-stage one with unconstrained pilots of Chacón and Duong (2010). Its functionals,
psi(a, b), are the means of the density's derivative of order a in x and b in y; an array of them runs over b.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, ndimage, optimize

from wayside_edge.arrays import Floats

# Binning at this spacing, in kernel widths, changes the density by about a percent.
CELL_WIDTHS = 0.4
# A Gaussian has fallen to a three-thousandth of its height at this many widths.
KERNEL_REACH = 4.0
# Bounds the time and memory; data that spans more cells is binned more coarsely.
MAX_CELLS = 512
# The second pilot may be this much narrower than the first, where the data lies along a thin line.
PILOT_NARROWING = 2.0
# Keeps the covariance invertible when the points lie on a line, as they do when speed is constant.
COVARIANCE_RIDGE = 1e-6


@dataclass(frozen=True)
class DensityGrid:
    """`mass[i, j]` is the probability of the cell centred at `origin + (i, j) @ basis`."""

    mass: Floats
    origin: Floats
    basis: Floats


def plugin_bandwidth(points: Floats) -> Floats:
    """The kernel's covariance that minimises the estimated asymptotic mean integrated squared error."""
    count = len(points)
    covariance = np.cov(points.T)
    root = np.linalg.cholesky(covariance + COVARIANCE_RIDGE * np.diag(np.diag(covariance)))
    # Best for the sixth-order functionals if the data is normal.
    first_width = math.sqrt(2 * (4 * count) ** -0.2)
    spectrum = _Spectrum(np.linalg.solve(root, points.T).T, first_width)
    pilot = _second_pilot(spectrum.functionals(6, first_width**2 * np.eye(2)), count, first_width)
    bandwidth: Floats = root @ _minimise_error(spectrum.functionals(4, pilot), count) @ root.T
    return bandwidth


def estimate_density(points: Floats, bandwidth: Floats) -> DensityGrid:
    """The grid follows the kernel's own axes, so that a thin slanting cloud needs few cells."""
    root = np.linalg.cholesky(bandwidth)
    shares, origin, spacing = _bin(np.linalg.solve(root, points.T).T, CELL_WIDTHS, KERNEL_REACH)
    # Linear binning has already spread each point, with a variance of a sixth of a cell.
    widths = np.sqrt(np.maximum(spacing**-2 - 1 / 6, 0))
    mass = ndimage.gaussian_filter(shares, widths, mode="constant", truncate=KERNEL_REACH)
    return DensityGrid(mass, root @ origin, (root * spacing).T)


def _bin(points: Floats, cell: float, margin: float) -> tuple[Floats, Floats, Floats]:
    """Shares each point among the four nodes around it. Gives the shares, first node and spacing."""
    spacing = np.maximum(cell, np.ptp(points, axis=0) / MAX_CELLS)
    border = np.ceil(margin / spacing).astype(int) + 1
    origin = points.min(axis=0) - border * spacing
    corner, beyond = np.divmod((points - origin) / spacing, 1)
    node = corner.astype(int)
    shares = np.zeros(node.max(axis=0) + border + 2)
    weights = (1 - beyond, beyond)
    for i, j in np.ndindex(2, 2):
        np.add.at(shares, (node[:, 0] + i, node[:, 1] + j), weights[i][:, 0] * weights[j][:, 1] / len(points))
    return shares, origin, spacing


class _Spectrum:
    """The sample's power spectrum, which turns a sum over all pairs of points into one over frequencies."""

    def __init__(self, points: Floats, width: float) -> None:
        # The transform wraps round, so the two margins add up; derivatives reach further than the kernel.
        shares, _, spacing = _bin(points, CELL_WIDTHS * width / PILOT_NARROWING, KERNEL_REACH * width)
        shape = [fft.next_fast_len(size) for size in shares.shape]
        self._x, self._y = (2 * np.pi * fft.fftfreq(n, step) for n, step in zip(shape, spacing, strict=True))
        self._power = np.abs(fft.fft2(shares, shape)) ** 2 / np.prod(shape * spacing)
        # For a pair of points, from the binning of both.
        self._binning_variance = spacing**2 / 3

    def functionals(self, order: int, pilot: Floats) -> Floats:
        x, y = self._x[:, None], self._y
        # No more is taken off for the binning than leaves a kernel.
        narrowest = np.linalg.eigvalsh(pilot)[0]
        (xx, xy), (_, yy) = pilot - np.diag(np.minimum(self._binning_variance, narrowest / 2))
        smoothed = self._power * np.exp(-(xx * x**2 + 2 * xy * x * y + yy * y**2) / 2)
        moments = [self._x ** (order - b) @ smoothed @ self._y**b for b in range(order + 1)]
        functionals: Floats = np.array(moments) * (-1.0) ** (order // 2)
        return functionals


def _second_pilot(sixth: Floats, count: int, first_width: float) -> Floats:
    """The pilot that minimises the squared bias of the fourth-order functionals."""
    # How often each mixed derivative occurs among the sixteen.
    weights = np.sqrt([1, 4, 6, 4, 1]) / np.abs(sixth).max()

    def pilot(factor: Floats) -> tuple[float, float, float]:
        """Its xx, xy and yy. Any factor gives a positive definite matrix."""
        width_x, slant, width_y = math.exp(factor[0]), float(factor[1]), math.exp(factor[2])
        return width_x**2, width_x * slant, slant**2 + width_y**2

    def bias(factor: Floats) -> Floats:
        xx, xy, yy = pilot(factor)
        determinant = math.exp(2 * (factor[0] + factor[2]))
        # The kernel's fourth derivatives at zero, by Isserlis' theorem: each point paired with itself.
        own = np.array([3 * yy**2, -3 * yy * xy, xx * yy + 2 * xy**2, -3 * xx * xy, 3 * xx**2])
        smoothing = (xx * sixth[:-2] + 2 * xy * sixth[1:-1] + yy * sixth[2:]) / 2
        weighted: Floats = weights * (own / (2 * np.pi * determinant**2.5 * count) + smoothing)
        return weighted

    start = math.log(first_width / PILOT_NARROWING)
    xx, xy, yy = pilot(optimize.least_squares(bias, [start, 0, start], method="lm").x)
    return np.array([[xx, xy], [xy, yy]])


def _minimise_error(fourth: Floats, count: int) -> Floats:
    """The H with the least 1 / (4 pi n sqrt(det H)) + h' B h / 4, where h is its xx, xy and yy.

    The determinant is a quadratic form in h as well, so the best shape is a generalised eigenvector.
    """
    twice_xy = np.array([1, 2, 1])
    squared_bias = linalg.hankel(fourth[:3], fourth[2:]) * np.outer(twice_xy, twice_xy)
    determinant = np.array([[0, 0, 0.5], [0, -1, 0], [0.5, 0, 0]])
    # Scaled so that h' B h is 1, and the eigenvalue is then det H.
    values, vectors = linalg.eigh(determinant, squared_bias)
    xx, xy, yy = vectors[:, -1] * np.sign(vectors[0, -1])
    bandwidth: Floats = np.array([[xx, xy], [xy, yy]]) / np.cbrt(2 * np.pi * count * math.sqrt(values[-1]))
    return bandwidth
