"""The latent stage, against the textbook formulas for a normal vector."""

import numpy as np
import pytest

from podag_stats._adjust.latent import Posterior, averaged, conditionals, with_covariance
from podag_stats._base.blocks import make_blocks


def test_the_posterior_and_its_deviance_are_those_of_the_joint_normal_vector():
    """Each unit is seen through its own loadings, with unit noise, and u is standard normal."""
    rng = np.random.default_rng(0)
    loadings, pattern, seen = rng.normal(size=(3, 5, 2)), np.array([0, 2, 2, 1]), rng.normal(size=(4, 5))
    evidence = np.einsum("uij,ui->ju", loadings[pattern], seen)
    found = Posterior.given(np.eye(2) + loadings.swapaxes(1, 2) @ loadings, evidence, pattern)
    deviance, products, weights = 0, 0, rng.random(4)
    for own, y, mean, weight in zip(loadings[pattern], seen, found.mean.T, weights, strict=True):
        covariance = own @ own.T + np.eye(5)
        slopes = np.linalg.solve(covariance, own).T
        np.testing.assert_allclose(mean, slopes @ y)
        deviance += np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y) - y @ y
        products += weight * (np.outer(mean, mean) + np.eye(2) - slopes @ own)
    assert found.deviance(evidence, np.bincount(pattern)) == pytest.approx(deviance)
    np.testing.assert_allclose(found.products(weights), products)


def test_conditionals_are_weighted_least_squares_also_with_collinear_predictors():
    rng = np.random.default_rng(1)
    state, roots, missing = rng.normal(size=(2, 6, 1100)), rng.random((2, 1100)), rng.random(1100) < 0.3
    state[:, 4], state[:, 1] = state[:, 0] - state[:, 5], state[:, 1] + state[:, 5]
    means, variance = conditionals(state, np.array([5, 0, 4, 1, 3]), 2, roots, missing)
    for columns, root, mean, first in zip(state, roots * ~missing, means, variance, strict=True):
        slopes, squares, *_ = np.linalg.lstsq((columns[[5, 0]] * root).T, (columns[[1, 3]] * root).T, rcond=None)
        np.testing.assert_allclose(mean, slopes.T @ columns[[5, 0]], atol=1e-4)
        assert first == pytest.approx(squares[0] / (root @ root))


def test_made_up_and_averaged_columns_have_the_right_products():
    draws = np.random.default_rng(2).normal(size=(3, 40, 4)).cumsum(axis=2)
    columns = with_covariance(np.cov(draws[0].T), 30)
    np.testing.assert_allclose(columns @ columns.T, np.corrcoef(draws[0].T))
    standard = (draws - draws.mean(axis=1, keepdims=True)) / draws.std(axis=1, keepdims=True)
    blocks = averaged([make_blocks(each, np.zeros(4, int), False) for each in standard], 0.5)
    np.testing.assert_allclose(blocks.gram, np.mean([np.corrcoef(each.T) for each in draws], axis=0))
    np.testing.assert_allclose(blocks.share * blocks.columns.shape[1], 20)
