from dataclasses import fields, replace

import numpy as np
import pytest

from controller.interface import Estimate

MATRIX = np.array([[4.0, 1, 0], [1, 9, 2], [0, 2, 16]])


class Compact:
    def __init__(self):
        self.largest = 0

    def diagonal(self):
        return MATRIX.diagonal()

    def among(self, segments):
        block = MATRIX[segments][:, segments].copy()
        self.largest = max(self.largest, len(block))
        return block


def estimate_with(covariance):
    return Estimate(30.0, np.ones(3), covariance, *np.ones((10, 2)))


@pytest.mark.parametrize("covariance", [MATRIX, Compact()])
def test_either_form_of_covariance_reads_the_same(covariance):
    estimate = estimate_with(covariance)
    assert estimate.density_std.tolist() == [2, 3, 4]
    assert estimate.covariance_among(slice(1, 3)).tolist() == [[9, 2], [2, 16]]
    assert estimate.covariance_among(np.array([2, 0])).tolist() == [[16, 0], [0, 4]]
    assert (replace(estimate, time=60).covariance == MATRIX).all()


def test_the_whole_matrix_is_built_only_for_one_who_reads_it():
    compact = Compact()
    estimate = estimate_with(compact).copy()
    assert estimate.density_std[0] ** 2 == estimate.covariance_among(slice(1)).item()
    assert compact.largest == 1


@pytest.mark.parametrize("covariance", [MATRIX, Compact()])
def test_changing_a_copy_leaves_the_original(covariance):
    estimate = estimate_with(covariance)
    twin = estimate.copy()
    arrays = [one.name for one in fields(twin) if np.ndim(getattr(twin, one.name))]
    for name in arrays:
        getattr(twin, name)[:] = 49
    assert (twin.density_std == 7).all()
    assert not any((getattr(estimate, name) == 49).any() for name in arrays)
