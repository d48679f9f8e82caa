"""The Kalman filter's prediction, against finite differences of the state that it carries."""

from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from support.draws import RANDOM

from superpoint_core.geometry.poses import inverse, vector_of
from superpoint_core.imu import ImuCalibration
from superpoint_core.slam.imu_stream import Readings
from superpoint_core.slam.inertial_state import DOWN, POSE, SIZE, VELOCITY, InertialState


@settings(max_examples=10)
@given(RANDOM)
def test_the_covariance_follows_each_error(rng):
    reading = rng.normal(0, (5, 5, 5, 1, 1, 1))
    readings = Readings(np.arange(100) / 1000, np.tile(reading, (100, 1)))
    state = InertialState.unplaced(ImuCalibration(np.eye(4)))
    state = state.restarted(readings, 0.0, rng.standard_normal(3))
    state.values[VELOCITY], down = rng.standard_normal(3), state.values[DOWN]

    def carried(start, covariance):
        return replace(start, covariance=covariance).propagated(readings, 0.08)

    certain = carried(state, np.zeros((SIZE, SIZE)))
    for error in np.eye(SIZE):
        error[DOWN] = np.cross(error[DOWN], down) / 10  # its length is known
        other = carried(state.corrected(1e-6 * error, np.eye(SIZE)), np.eye(SIZE))
        change = (other.values - certain.values) / 1e-6
        change[POSE] = vector_of(inverse(certain.world_from_imu) @ other.world_from_imu) / 1e-6
        added = carried(state, np.outer(error, error)).covariance - certain.covariance
        np.testing.assert_allclose(added, np.outer(change, change), rtol=0.01, atol=1e-3)
