"""Starts a wider network where a trained narrower one left off."""

from superpoint_core.models.architectures import Architecture, UpsampleAdd
from superpoint_core.models.network import Network
from superpoint_core.models.weights import Weights


def grown(weights: Weights, wide: Architecture) -> Weights:
    """Computes what `weights` do: new channels and branches are random, but nothing reads them."""
    tensors = Network(wide).to_weights().tensors
    for name, old in weights.tensors.items():
        tensors[name][: len(old)] = 0
        tensors[name][tuple(map(slice, old.shape))] = old
    for layer in wide.layers:
        if isinstance(layer, UpsampleAdd) and f"{layer.coarse}.conv.weight" not in weights.tensors:
            tensors[f"{layer.coarse}.norm.weight"][:] = 0
    return Weights(wide, tensors)
