"""The paper's losses, and the sparse ones that train the small network."""

import torch
from torch import Tensor
from torch.nn import functional

from superpoint_core.frontend.descriptors import CELL_CENTRE
from superpoint_core.models.architectures import CELL, DUSTBIN
from superpoint_core.training.recipe import LossSettings

_SHARPNESS_DISCOUNT = 0.2
_STEEPNESS = 25.0  # of the tanh that stands in for the sign


def hard_targets(points: Tensor, visible: Tensor, cells: tuple[int, int]) -> Tensor:
    """One-hot (B, 65, h, w) targets. In a cell with several of the shuffled points, one wins."""
    batch, count = visible.shape
    x, y = points.round().long().unbind(-1)
    cell, channel = (y // CELL) * cells[1] + x // CELL, (y % CELL) * CELL + x % CELL
    priority = torch.arange(1, count + 1, device=points.device) * visible
    winner = priority.new_zeros(batch, cells[0] * cells[1]).scatter_reduce(
        1, cell, priority, "amax"
    )
    classes = functional.pad(channel, (1, 0), value=DUSTBIN).gather(1, winner)
    return functional.one_hot(classes.view(batch, *cells), DUSTBIN + 1).permute(0, 3, 1, 2).float()


def soft_targets(points: Tensor, weights: Tensor, cells: tuple[int, int]) -> Tensor:
    """(B, 65, h, w) targets in which each point's weight is spread over its four pixels."""
    height, width = cells[0] * CELL, cells[1] * CELL
    corner, fraction = points.floor().long(), points - points.floor()
    pixels = points.new_zeros(len(points), height * width)
    for dx, dy in ((0, 0), (1, 0), (0, 1), (1, 1)):
        share = (1 - dx - fraction[..., 0]).abs() * (1 - dy - fraction[..., 1]).abs()
        x, y = (
            (corner[..., 0] + dx).clamp(max=width - 1),
            (corner[..., 1] + dy).clamp(max=height - 1),
        )
        pixels.scatter_add_(1, y * width + x, share * weights)
    return cell_targets(pixels.view(-1, 1, height, width))


def cell_targets(heatmaps: Tensor) -> Tensor:
    """(B, 1, H, W) to (B, 65, h, w) distributions."""
    targets = functional.pixel_unshuffle(heatmaps, CELL)
    mass = targets.sum(dim=1, keepdim=True)
    return torch.cat([targets / mass.clamp(min=1), (1 - mass).clamp(min=0)], dim=1)


def detector_loss(logits: Tensor, targets: Tensor, valid_cells: Tensor) -> Tensor:
    """The paper's 65-way cross-entropy, averaged over the valid cells."""
    per_cell = -(targets * logits.log_softmax(dim=1)).sum(dim=1)
    return _masked_mean(per_cell, valid_cells)


def dense_descriptor_loss(
    first: Tensor, second: Tensor, homography: Tensor, valid_cells: Tensor, settings: LossSettings
) -> tuple[Tensor, Tensor, Tensor]:
    """The paper's hinge over all pairs of cells; then the mean positive and negative similarity.

    Maps are (B, D, h, w) and `valid_cells` is (B, 2, h, w).
    """
    rows, columns = (torch.arange(side, device=first.device) for side in first.shape[2:])
    centres = torch.cartesian_prod(rows, columns).flip(1) * CELL + CELL_CENTRE
    centres = centres.expand(len(first), -1, -1)
    exact = "donot_use_mm_for_euclid_dist"
    corresponds = torch.cdist(warp(centres, homography), centres, compute_mode=exact) <= CELL
    valid = valid_cells[:, 0].flatten(1)[:, :, None] & valid_cells[:, 1].flatten(1)[:, None]
    positives, negatives = corresponds & valid, ~corresponds & valid
    first, second = (functional.normalize(m, dim=1).flatten(2) for m in (first, second))
    similarity = first.transpose(1, 2) @ second
    pull = settings.positive_weight * (settings.positive_margin - similarity).relu()
    push = (similarity - settings.negative_margin).relu()
    if settings.balanced:
        loss = _masked_mean(pull, positives) + _masked_mean(push, negatives)
    else:
        loss = _masked_mean(torch.where(corresponds, pull, push), valid)
    similarity = similarity.detach()
    return loss, _masked_mean(similarity, positives), _masked_mean(similarity, negatives)


def sparse_descriptor_loss(first: Tensor, second: Tensor, temperature: float) -> Tensor:
    """Symmetric InfoNCE of each of N corresponding (N, D) unit descriptors against the others."""
    scores = (first / temperature) @ second.T
    return (scores.logsumexp(dim=0) + scores.logsumexp(dim=1)) / 2 - scores.diagonal()


def soft_bits(descriptors: Tensor, planes: Tensor) -> Tensor:
    """The binary descriptors of (N, D) unit ones, as unit vectors that have a gradient."""
    steep = functional.normalize(planes, dim=0) * _STEEPNESS
    return functional.normalize((descriptors @ steep).tanh())


def descriptors_at(descriptor_maps: Tensor, points: Tensor) -> Tensor:
    """(B, K, D) unit descriptors, read as the extractor reads them."""
    size = points.new_tensor(descriptor_maps.shape[:1:-1]) * CELL
    grid = ((points + 0.5) * 2 / size - 1)[:, None]
    sampled = functional.grid_sample(descriptor_maps, grid, "bilinear", "border", False)
    return functional.normalize(sampled[:, :, 0].transpose(1, 2), dim=2)


def agreement_loss(heatmaps: Tensor, homography: Tensor, valid_cells: Tensor) -> Tensor:
    """Minus the log of the chance that two views pick the same pixel, in windows of one cell.

    `heatmaps` is (B, 2, H, W). Labels only say roughly where points are; this lets the detector
    settle on the positions that it can find again.
    """
    grid = _sampling_grid(homography, *heatmaps.shape[2:])
    valid = functional.interpolate(valid_cells.float(), scale_factor=CELL)
    shared = valid[:, :1] * functional.grid_sample(valid[:, 1:], grid, "nearest", "zeros", False)
    return agreement_along(heatmaps, grid, shared)


def agreement_along(heatmaps: Tensor, grid: Tensor, shared: Tensor) -> Tensor:
    """The same, where `grid` samples the second view at the first one's `shared` pixels."""
    first = heatmaps[:, :1]
    second = functional.grid_sample(heatmaps[:, 1:], grid, align_corners=False)
    mass_first, mass_second = _window_sums(first) + 1e-6, _window_sums(second) + 1e-6

    def log_overlap(a: Tensor, b: Tensor, mass: Tensor) -> Tensor:
        return (_window_sums(a * b) / mass + 1e-3).log()

    # Agreement alone is best with one-hot peaks, which would leave nothing below a pixel.
    sharpness = log_overlap(first, first, mass_first**2) + log_overlap(
        second, second, mass_second**2
    )
    loss = _SHARPNESS_DISCOUNT * sharpness - log_overlap(first, second, mass_first * mass_second)
    weights = (mass_first * mass_second).sqrt().detach() * (_window_sums(shared) == CELL**2)
    return weighted_mean(loss, weights)


@torch.no_grad()
def concentration(heatmaps: Tensor, points: Tensor) -> Tensor:
    """The share of the 7x7 response around each of (B, K, 2) points that lies in its 3x3."""
    height, width = heatmaps.shape[1:]
    steps = torch.arange(-3, 4, device=points.device)
    x, y = (points.round().long()[..., None] + steps).unbind(2)
    index = y.clamp(0, height - 1)[..., None] * width + x.clamp(0, width - 1)[:, :, None]
    windows = heatmaps.flatten(1).gather(1, index.flatten(1)).view_as(index)
    return windows[..., 2:5, 2:5].sum(dim=(2, 3)) / (windows.sum(dim=(2, 3)) + 1e-9)


def _sampling_grid(homography: Tensor, height: int, width: int) -> Tensor:
    """Where each pixel lands, in `grid_sample`'s coordinates."""
    rows, columns = (torch.arange(side, device=homography.device) for side in (height, width))
    by_x, by_y, offset = homography[:, :, None, None].unbind(4)
    x, y, depth = (by_x * columns + (by_y * rows[:, None] + offset)).unbind(1)
    grid = torch.stack([(2 * x / depth + 1) / width, (2 * y / depth + 1) / height], dim=3) - 1
    return grid.nan_to_num_(2).clamp_(-2, 2)


def _window_sums(maps: Tensor) -> Tensor:
    """Over windows of one cell, half a cell apart."""
    quarters = functional.avg_pool2d(maps, CELL // 2, divisor_override=1)
    return functional.avg_pool2d(quarters, 2, 1, divisor_override=1)


def warp(points: Tensor, homography: Tensor) -> Tensor:
    projected = functional.pad(points, (0, 1), value=1.0) @ homography.transpose(1, 2)
    return projected[..., :2] / projected[..., 2:]


def weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).sum() / weights.sum().clamp(min=1e-6)


def _masked_mean(values: Tensor, mask: Tensor) -> Tensor:
    return (values * mask).sum() / mask.sum().clamp(min=1)
