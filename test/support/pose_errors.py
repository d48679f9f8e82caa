"""Whether covariances fit the errors: each is chi-squared with six degrees of freedom if so."""

from itertools import pairwise

import numpy as np

from superpoint_core.backends.levelling import level_from_tilted
from superpoint_core.backends.twist import logarithm
from superpoint_core.frame import NANOSECONDS
from superpoint_core.geometry.poses import inverse, vector_of

CHI_SQUARED_99 = 16.81


def normalised_errors(estimates, truth, up=None, first=None):
    """The NEES of each twist and of each pose in `map` and `odom`. The body is the camera.

    `up` is in the truth's world, for frames that an IMU has levelled. Their heading is
    arbitrary, and so is taken from the `first` pose of the final path.
    """
    known = [(e, truth.at(e.stamp)) for e in estimates if e.pose and truth.at(e.stamp) is not None]
    start, errors = inverse(known[0][1]), {"twist": [], "map": [], "odom": []}
    if up is not None:
        start = first @ start
        start = level_from_tilted(start[:3, :3] @ up, np.zeros(3)) @ start
    for index, ((earlier, before), (estimate, true)) in enumerate(pairwise(known), 1):
        # A twist by the IMU alone is that of the moment, and not the mean since the last frame.
        by_imu = estimate.imu is not None and "dead_reckoning" in (earlier.state, estimate.state)
        if (twist := estimate.twist) and index + by_imu < len(known):
            later, after = known[index + by_imu]
            seconds = (later.stamp - earlier.stamp) / NANOSECONDS
            error = twist.velocity - logarithm(inverse(before) @ after) / seconds
            errors["twist"].append(error @ np.linalg.solve(twist.covariance, error))
        for frame in ("map", "odom"):
            pose, wanted = getattr(estimate.pose, f"{frame}_from_body"), start @ true
            error = np.r_[wanted[:3, 3] - pose[:3, 3], vector_of(wanted @ inverse(pose))[3:]]
            covariance = getattr(estimate.pose, f"{frame}_covariance")
            errors[frame].append(error @ np.linalg.solve(covariance, error))
    return {name: np.array(values) for name, values in errors.items()}
