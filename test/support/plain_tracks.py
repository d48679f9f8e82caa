"""What the tracker's kernels compute, stated plainly in NumPy."""

import numpy as np

from superpoint_core.frontend.neighbours import local_motions


def lengths(vectors):
    return np.linalg.norm(vectors, axis=1)


def halved(image):
    rows, columns = (side // 2 for side in image.shape)
    blocks = image[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2)
    return np.floor(blocks.mean(axis=(1, 3)) + 0.5)


def predicted_places(points, motion, rows, found):
    expected, reach = points + motion, 10 + lengths(motion) / 4
    if len(rows) < 6:
        return expected, reach, True
    errors = found - expected[rows]
    corrections = np.zeros_like(points) + np.sort(errors, axis=0)[len(rows) // 2]
    for _ in range(3):
        weights = 1 / (1 + (lengths(errors - corrections[rows]) / 10) ** 2) ** 2
        terms = np.c_[np.ones(len(points)), points]
        weighted = terms[rows].T * weights
        normal = weighted @ terms[rows] + np.diag([0, 1e4, 1e4])
        corrections = terms @ np.linalg.solve(normal, weighted @ errors)
    holds = np.mean(lengths(errors - corrections[rows]) > reach[rows]) <= 0.25
    return expected + corrections * holds, reach, holds


def locally_consistent(starts, ends, local, aligned, reach):
    kept = ~(local.support < 0.1)
    if aligned is None:
        return kept
    is_placed = (local.support > 0.4) & (lengths(ends - local.ends) < reach)
    firm = kept & aligned.is_well_conditioned & (aligned.is_found | is_placed)
    by_firm = lengths(ends - local_motions(starts[firm], ends[firm], starts).ends) < reach
    return firm | (kept & ~aligned.is_well_conditioned & by_firm)


def sampson_distances(fundamental, first, second):
    first, second = (np.c_[each, np.ones(len(each))] for each in (first, second))
    lines, back = first @ fundamental.T, second @ fundamental
    return np.abs((lines * second).sum(axis=1)) / lengths(np.c_[lines[:, :2], back[:, :2]])


def assigned_rows(rows, ages, kept, points, room):
    """Each link's row, or -1; and how many rows are added."""
    rows = np.where(kept, rows, -2)
    waiting = sorted(np.flatnonzero(rows == -1), key=lambda link: -ages[link])
    fresh, added = np.setdiff1d(np.arange(points), rows), min(room, len(waiting))
    waiting = waiting[: added + int(0.9 * len(fresh))]
    free = np.r_[fresh, points + np.arange(added)]
    rows[waiting] = free[len(free) - len(waiting) :]
    return rows.clip(-1), added


def tracks(frames, max_missed):
    """Ids and ages in each frame, which lists the landmarks that it sees."""
    latest, begun = {}, 0
    for time, landmarks in enumerate(frames):
        for landmark in landmarks:
            seen_at, track, age = latest.get(landmark, (-np.inf, 0, 0))
            if time - seen_at > max_missed + 1:
                track, age, begun = begun, -1, begun + 1
            latest[landmark] = time, track, age + 1
        yield np.reshape([latest[landmark][1:] for landmark in landmarks], (-1, 2))
