"""The paper's network without batch norms, under the layer names that RTAB-Map looks for."""

from torch import Tensor, nn
from torch.nn import functional

from superpoint_core.models.public_checkpoints import convolution_names


class PlainNetwork(nn.Module):
    """Grey images (B, 1, H, W) in 0..1 to cell logits and a map of unit descriptors."""

    def __init__(self, state: dict[str, Tensor]) -> None:
        super().__init__()
        for name in convolution_names("Magic Leap"):
            outputs, inputs, side, _ = state[f"{name}.weight"].shape
            self.add_module(name, nn.Conv2d(inputs, outputs, side, padding=side // 2))
        self.load_state_dict(state)
        self.eval()

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        *encoder, detector, logits, descriptor, descriptors = self.children()
        for index, convolution in enumerate(encoder):
            if index and index % 2 == 0:
                x = functional.max_pool2d(x, 2)
            x = convolution(x).relu()
        return logits(detector(x).relu()), functional.normalize(descriptors(descriptor(x).relu()))
