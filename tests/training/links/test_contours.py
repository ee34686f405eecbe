"""The kernel estimate, its contour and the distances to it, against values worked out another way."""

import itertools

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss, hermeval
from scipy import optimize, stats

from wayside_edge.detectors.links.methods.dftb.geometry import Region
from wayside_training.links.methods.dftb import kernel
from wayside_training.links.methods.dftb.contours import fit_contour

COVARIANCE = np.array([[100.0, 4000.0], [4000.0, 250_000.0]])
MEAN = np.array([40.0, 3000.0])


def normal(count, seed=0, mean=MEAN, covariance=COVARIANCE):
    return np.random.default_rng(seed).multivariate_normal(mean, covariance, count)


def two_modes(count):
    return np.concatenate([normal(count // 2), normal(count // 2, 1, [90, 2500], np.diag([200, 40_000]))])


def fitted_region(points, mass=0.95):
    contour = fit_contour(points, mass, points.std(axis=0), np.zeros(2))
    return Region.from_outline(contour.outline, contour.scale)


def polygon(*corners, scale=(1, 1)):
    return Region.from_outline(np.array([*corners, corners[0], (np.nan, np.nan)]), np.array(scale))


def test_bandwidth_is_the_known_optimum_for_a_correlated_gaussian():
    count = 30_000
    ratios = np.linalg.eigvals(np.linalg.solve(COVARIANCE, kernel.plugin_bandwidth(normal(count))))
    np.testing.assert_allclose(ratios, count ** (-1 / 3), rtol=0.08)


def test_bandwidth_is_near_the_exact_optimum_for_two_modes():
    """For a normal mixture the integrated squared error has a closed form."""
    count = 20_000
    modes = [(np.array([-2.0, 0]), np.array([[0.3, 0.25], [0.25, 0.3]])), (np.array([2.0, 0]), np.eye(2) / 2)]
    points = np.concatenate([normal(count // 2, seed, *mode) for seed, mode in enumerate(modes)])

    def error(bandwidth):
        def overlap(times):
            pairs = itertools.product(modes, modes)
            pdf = stats.multivariate_normal.pdf
            return sum(pdf(m, n, s + t + times * bandwidth) for (m, s), (n, t) in pairs) / 4

        variance = 1 / (4 * np.pi * count * np.sqrt(np.linalg.det(bandwidth)))
        return variance + (1 - 1 / count) * overlap(2) - 2 * overlap(1) + overlap(0)

    def error_of_factor(f):
        return 1e3 * error(np.array([[f[0] ** 2, f[0] * f[1]], [f[0] * f[1], f[1] ** 2 + f[2] ** 2]]))

    least = optimize.minimize(error_of_factor, [0.1, 0.05, 0.1], method="Nelder-Mead").fun / 1e3
    assert error(kernel.plugin_bandwidth(points)) < 1.1 * least
    assert error(np.cov(points.T) * count ** (-1 / 3)) > 2 * least


def test_second_pilot_is_the_known_optimum_for_a_correlated_gaussian():
    count, covariance = 5000, np.array([[1.5, 0.6], [0.6, 0.7]])
    # A Gaussian's functionals are moments of its spectrum, which this quadrature gives exactly.
    nodes, weights = hermegauss(4)
    x, y = np.linalg.cholesky(np.linalg.inv(2 * covariance)) @ np.reshape(np.meshgrid(nodes, nodes), (2, -1))
    weights = (
        np.outer(weights, weights).ravel()
        / (2 * np.pi)
        * stats.multivariate_normal(cov=2 * covariance).pdf([0, 0])
    )
    sixth = -np.array([weights @ (x ** (6 - b) * y**b) for b in range(7)])
    expected = 2 * covariance * (3 * count) ** -0.25
    np.testing.assert_allclose(kernel._second_pilot(sixth, count, 0.5), expected, rtol=1e-4)


def test_bandwidth_follows_a_change_of_axes():
    points, change = two_modes(1000), np.array([[2.0, 0.01], [-30.0, 0.5]])
    expected = change @ kernel.plugin_bandwidth(points) @ change.T
    ratios = np.linalg.eigvals(np.linalg.solve(expected, kernel.plugin_bandwidth(points @ change.T)))
    np.testing.assert_allclose(ratios, 1, rtol=0.02)


@pytest.mark.parametrize("order", [4, 6])
def test_functionals_match_the_sum_over_all_pairs(order):
    points, width = stats.zscore(two_modes(300)), 0.5
    x, y = ((points[:, None] - points) / width).T
    bell = np.exp(-(x**2 + y**2) / 2) / (2 * np.pi * width ** (order + 2))
    degree = np.eye(order + 1)
    direct = [
        np.mean(hermeval(x, degree[order - b]) * hermeval(y, degree[b]) * bell) for b in range(order + 1)
    ]
    binned = kernel._Spectrum(points, width).functionals(order, width**2 * np.eye(2))
    np.testing.assert_allclose(binned, direct, atol=0.01 * np.abs(direct).max())


def test_binned_density_matches_the_direct_sum():
    points = two_modes(400)
    bandwidth = kernel.plugin_bandwidth(points)
    grid = kernel.estimate_density(points, bandwidth)
    nodes = grid.origin + np.indices(grid.mass.shape).reshape(2, -1).T @ grid.basis
    direct = stats.multivariate_normal(cov=bandwidth).pdf(nodes[:, None] - points).mean(axis=1)
    binned = grid.mass.ravel() / abs(np.linalg.det(grid.basis))
    np.testing.assert_allclose(binned, direct, atol=0.01 * direct.max())


@pytest.mark.parametrize("mass", [0.8, 0.95])
def test_a_gaussian_has_the_ellipse_of_the_chi_squared_quantile(mass):
    region = fitted_region(normal(30_000), mass)
    offsets = region.starts - MEAN
    radii = np.sqrt(np.sum(offsets @ np.linalg.inv(COVARIANCE) * offsets, axis=1))
    np.testing.assert_allclose(radii, np.sqrt(stats.chi2.ppf(mass, 2)), rtol=0.06)
    assert np.mean(region.locate(normal(10_000, seed=1))[0] < 0) == pytest.approx(mass, abs=0.015)


@pytest.mark.parametrize(("spread", "kept"), [(0.03, False), (0.6, True)])
def test_a_piece_is_dropped_only_if_its_area_is_small(spread, kept):
    island = MEAN + np.array([70, 0])
    points = np.concatenate([normal(27_000), normal(3000, 1, island, COVARIANCE * spread**2)])
    distance, _ = fitted_region(points, 0.95 if kept else 0.98).locate(np.array([MEAN, island]))
    assert (distance < 0).tolist() == [True, kept]


def test_rounded_values_do_not_shatter_the_contour():
    rng = np.random.default_rng(0)
    points = np.column_stack([np.where(rng.random(2000) < 0.04, 5, 1), 60.0 * rng.poisson(50, 2000)])
    contour = fit_contour(points, 0.95, points.std(axis=0), np.array([0.6, 60]))
    distance, _ = Region.from_outline(contour.outline, contour.scale).locate(points)
    assert np.mean(distance < 0) > 0.8


def test_a_wild_density_leaves_the_contour_alone():
    points, probes = normal(500), normal(50, seed=1)
    spoilt = fit_contour(np.vstack([points, [1e6, 3000]]), 0.95, points.std(axis=0), np.zeros(2))
    distance, _ = Region.from_outline(spoilt.outline, spoilt.scale).locate(probes)
    np.testing.assert_allclose(distance, fitted_region(points).locate(probes)[0], atol=0.01)


def test_distance_is_signed_and_both_axes_are_scaled():
    box = polygon((10, 1000), (30, 1000), (30, 3000), (10, 3000), scale=(10, 1000))
    distance, _ = box.locate(np.array([[20, 2000], [28, 2000], [50, 2000], [20, 3500], [60, 7000.0]]))
    np.testing.assert_allclose(distance, [-1, -0.2, 2, 0.5, 5])
    np.testing.assert_allclose(box.nearest(np.array([50, 2500.0])), [30, 2500])


def test_only_the_congested_side_counts():
    # The free leg rises to capacity, and a recurring queue's leg falls from it.
    arch = polygon((10, 1000), (40, 4000), (120, 2000), (110, 1900), (42, 3400), (16, 1000))
    sides = {
        (15, 3000): False,
        (35, 4300): False,
        (4, 400): False,
        (40, 3800): False,
        (100, 3500): True,
        (100, 1700): True,
        (8, 50): True,
    }
    assert arch.locate(np.array(list(sides), dtype=float))[1].tolist() == list(sides.values())
