"""What each native kernel computes, stated plainly in NumPy."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def softmax_heatmap(pixels, dustbins):
    rows, columns = dustbins.shape
    odds = np.exp(pixels.astype(float)).reshape(rows, 2, columns, 2, 4, 4)
    totals = odds.sum(axis=(1, 3, 4, 5)) + np.exp(dustbins.astype(float))
    shares = odds / totals[:, None, :, None, None, None]
    return shares.transpose(0, 1, 4, 2, 3, 5).reshape(8 * rows, 8 * columns)


def keypoints(heatmap, limit, min_score, radius, border, mask):
    (height, width), gather = heatmap.shape, np.outer([0.5, 1, 0.5], [0.5, 1, 0.5])
    response = (sliding_window_view(np.pad(heatmap, 1), (3, 3)) * gather).sum(axis=(2, 3))
    highest = sliding_window_view(np.pad(response, radius), (2 * radius + 1,) * 2).max(axis=(2, 3))
    peaks = []
    for y, x in np.argwhere((response == highest) & (response > min_score) & (mask > 0)):
        margin = min(x, y, width - 1 - x, height - 1 - y)
        if margin >= border and all(max(abs(x - u), abs(y - v)) > radius for u, v in peaks):
            peaks.append((x, y))
    peaks = sorted(peaks, key=lambda peak: -response[peak[::-1]])[:limit]
    points = np.array(peaks, float).reshape(-1, 2)
    for point, (x, y) in zip(points, peaks, strict=True):
        if min(x, y, width - 1 - x, height - 1 - y) >= 2:
            window = heatmap[y - 2 : y + 3, x - 2 : x + 3]
            moments = np.array([window.sum(axis=0), window.sum(axis=1)]) @ np.arange(-2, 3)
            point += (moments / window.sum()).clip(-1, 1)
    return points, np.array([min(response[y, x], 1) for x, y in peaks])


def bilinear(image, x, y):
    """Of (h, w, ...) values, whose outermost ones repeat."""
    height, width = image.shape[:2]
    x, y = np.clip(x, 0, width - 1), np.clip(y, 0, height - 1)
    left, top = np.floor(x).astype(int), np.floor(y).astype(int)
    right, bottom = np.minimum(left + 1, width - 1), np.minimum(top + 1, height - 1)
    across, down = (np.reshape(v, v.shape + (1,) * (image.ndim - 2)) for v in (x - left, y - top))
    upper = (1 - across) * image[top, left] + across * image[top, right]
    lower = (1 - across) * image[bottom, left] + across * image[bottom, right]
    return (1 - down) * upper + down * lower


def descriptors(cells, points):
    values = bilinear(cells, *((points.T - 3.5) / 8))
    return values / np.linalg.norm(values, axis=1, keepdims=True)


def enlarged(coarse):
    y, x = (np.indices(2 * np.array(coarse.shape[:2])) + 0.5) / 2 - 0.5
    return bilinear(coarse, x, y)


def finished_map(fine, coarse, matrix, bias):
    return np.maximum(fine + enlarged(coarse), 0) @ matrix + bias


def standardised_image(image, multiple):
    padded = np.pad(image / 255, [(0, -side % multiple) for side in image.shape], "edge")
    return (padded - padded.mean()) / np.sqrt(padded.var() + 0.02**2)


def blocks(image, multiple):
    values = np.pad(standardised_image(image, multiple), 2)
    rows, columns = (side // 4 for side in values.shape)
    return values.reshape(rows, 4, columns, 4).transpose(0, 2, 1, 3).reshape(rows, columns, 16)


def nearest_neighbours(distances, limit, ratio):
    """From a table that is infinite outside the windows."""
    found = {}
    for row, own in enumerate(distances if distances.size else []):
        column, ordered = own.argmin(), [*np.sort(own), np.inf]
        distinct = ratio == 1 or ordered[0] < np.float32(ratio) * np.float32(ordered[1])
        if ordered[0] == distances[:, column].min() and ordered[0] <= limit and distinct:
            found.setdefault(column, (row, column, ordered[0]))
    return np.array(list(found.values())).reshape(-1, 3)


def local_motion(starts, ends, point, own_end, expected, stretch):
    """The end, the warp and the support at one point."""
    offsets = starts - point
    squared = np.square(offsets).sum(axis=1)
    radius = np.sqrt(np.prod(np.ptp(starts, axis=0) + 1) * 24 / np.pi / len(starts))
    for reach in radius * np.array([1, 2, 4]):
        weights = (squared > 0) * (1 - squared / reach**2).clip(0) / (1 + squared / 20**2)
        if weights.sum() >= 1:
            break
    offered, rest = weights.sum(), ends - offsets @ expected.T
    if own_end is not None:
        allowed = 1.5**2 + stretch**2 * squared
        weights = weights * (allowed / (allowed + np.square(rest - own_end).sum(axis=1))) ** 2
    terms = np.c_[np.ones(len(starts)), offsets]
    normal = terms.T * weights @ terms + np.diag([0, 30, 30])
    solution = np.linalg.solve(normal, terms.T * weights @ rest)
    return solution[0], expected + solution[1:].T, weights.sum() / offered


def alignment(source, centre, warp, image, start):
    """Where the search ends, and the correlation before its last step."""
    y, x = np.mgrid[-6.5:7, -6.5:7]
    back = np.linalg.inv(warp)
    wide = bilinear(source, *(centre[:, None, None] + np.tensordot(back, [x, y], 1)))
    x, y = x[1:-1, 1:-1].ravel(), y[1:-1, 1:-1].ravel()
    weights = np.exp(-(x * x + y * y) / (2 * 3.2**2))
    weights /= weights.sum()

    def standardised(values):
        spread = np.sqrt(max(weights @ (values - weights @ values) ** 2, 0.01))
        return (values - weights @ values) / spread, spread

    template, spread = standardised(wide[1:-1, 1:-1].ravel())
    slopes = np.array([each[1:-1, 1:-1].ravel() for each in np.gradient(wide)[::-1]]) / spread
    for light in (np.ones_like(template), template):
        slopes -= np.outer(slopes @ (weights * light), light)
    hessian = slopes * weights @ slopes.T
    pull, shift = 0.002 * np.trace(hessian), np.zeros(2)
    for _ in range(8):
        seen, _ = standardised(bilinear(image, start[0] + shift[0] + x, start[1] + shift[1] + y))
        step = -np.linalg.solve(
            hessian + pull * np.eye(2), slopes @ (weights * seen) + pull * shift
        )
        shift += step.clip(-1.5, 1.5)
        if step @ step < 0.1**2 or shift @ shift > 18:
            break
    return start + shift, weights @ (template * seen)


def disparity_shift(left, right, here, there, converged=0.03):
    """Placements are an origin and the steps across and down."""
    y, x = np.mgrid[-4:5, -4:5].reshape(2, -1)
    basis = np.array([np.ones(81), x / 4, y / 4])

    def read(image, placement, warp):
        origin, across, down = placement.reshape(3, 2, 1)
        values = bilinear(image, *(origin + across * (x + np.dot(warp, basis)) + down * y))
        return values - values.mean()

    template, warp = read(left, here, [0, 0, 0]), np.zeros(3)
    length = np.linalg.norm(template)
    slopes = basis * (read(left, here, [0.5, 0, 0]) - read(left, here, [-0.5, 0, 0])) / length
    damping = np.array([1e-3, 0.05, 0.05]) * (slopes[0] @ slopes[0] + 1e-6)
    for step in range(3):
        seen = read(right, there, warp)
        pull = slopes @ (template / length - seen / np.linalg.norm(seen)) - damping * warp
        move = np.linalg.solve(slopes @ slopes.T + np.diag(damping), pull).clip(-1, 1)
        warp += move
        if step and abs(move[0]) < converged:
            break
    return warp[0]


def smoothed(image, middle=2):
    windows = sliding_window_view(np.pad(image.astype(int), 1, "reflect"), (3, 3))
    weights = np.outer([1, middle, 1], [1, middle, 1])
    return ((windows * weights).sum(axis=(2, 3)) + weights.sum() // 2) // weights.sum()


def convolution(values, kernel, bias, step):
    """Of (h, w, channels) values."""
    side = kernel.shape[-1]
    padded = np.pad(values.astype(float), [((side - step) // 2,)] * 2 + [(0,)])
    windows = sliding_window_view(padded, (side, side), (0, 1))[::step, ::step]
    return np.tensordot(windows, kernel, ([2, 3, 4], [1, 2, 3])) + bias
