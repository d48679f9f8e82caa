"""Networks that learn side by side, on the same views."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from superpoint_core.models.network import Network


class Family(nn.Module):
    """Called as one network is. Its members' outputs follow each other along the batch."""

    def __init__(self, members: Sequence[Network]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)

    def forward(self, images: Tensor, describe: bool = True) -> tuple[Tensor, Tensor]:
        logits, descriptors = zip(
            *(member(images, describe) for member in self.members), strict=True
        )
        return torch.cat(logits), torch.cat(descriptors)
