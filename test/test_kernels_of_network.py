"""The network's kernels, in every build that this CPU runs, against their NumPy statements."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import plain_kernels as plain
from support.draws import RANDOM, SIDE, floats, some, texture

from superpoint_core import Extractor, Tracker
from superpoint_core.engines.native_layers import TOP, native_convolution
from superpoint_core.engines.native_network import NativeNetwork, NativeVgg
from superpoint_core.engines.native_plan import Plan
from superpoint_core.engines.onnx_graph import GraphBuilder
from superpoint_core.engines.trimmed_graph import output_names
from superpoint_core.models.architectures import (
    ARCHITECTURES,
    DESCRIPTORS,
    INPUT,
    LOGITS,
    Conv,
    UpsampleAdd,
)
from superpoint_core.models.loading import load_weights
from superpoint_core.models.weights import Weights
from superpoint_core.native import calling

pytestmark = pytest.mark.usefixtures("each_build")
SHAPES = st.sampled_from([(1, 1), (2, 2), (3, 1), (4, 2)])
FEW, CHANNELS = st.integers(1, 13), st.integers(2, 70)
weights_of = cache(load_weights)


def convolved(values, kernel, bias, step, relu):
    """By the kernels, after a first layer that only gives the input's map its channels."""
    (height, width, inputs), (outputs, _, side, _) = values.shape, kernel.shape
    widening = native_convolution(np.ones((inputs, 1, 2, 2)), np.zeros(inputs), 2, True, TOP)
    layers = {
        Conv("values", INPUT, inputs): widening,
        Conv("result", "values", outputs, side): native_convolution(kernel, bias, step, relu, TOP),
    }
    plan = Plan(layers, (), 1, 2 * width, 2 * height)
    plan.maps["values"][:, :, :inputs] = values
    calling.call("run_network", plan.records[0][1:])
    assert not plan.maps["result"][:, :, outputs:].any()
    return plan.maps["result"][:, :, :outputs]


@some
@given(RANDOM, FEW, FEW, CHANNELS, CHANNELS, SHAPES, st.booleans())
def test_convolution(rng, rows, columns, inputs, outputs, shape, relu):
    side, step = shape
    values = rng.integers(0, TOP + 1, (rows * step, columns * step, inputs))
    kernel = floats(rng, outputs, inputs, side, side) / side / inputs**0.5
    bias = 500 * floats(rng, outputs)
    wanted = plain.convolution(values, kernel, bias, step)
    found = convolved(values, kernel, bias, step, relu)
    np.testing.assert_allclose(found, wanted.clip(0, TOP) if relu else wanted, atol=TOP / 200)


@some
@given(RANDOM, st.integers(2, 200), SHAPES)
def test_the_largest_input_overflows_nothing(rng, inputs, shape):
    side, step = shape
    values, kernel = np.full((6, 6, inputs), TOP), rng.uniform(0.9, 1, (3, inputs, side, side))
    kernel, bias = 0.9 * kernel / kernel[0].size, np.zeros(3)
    wanted = plain.convolution(values, kernel, bias, step)
    np.testing.assert_allclose(convolved(values, kernel, bias, step, True), wanted, rtol=0.01)


@pytest.mark.parametrize("name", ["tiny", "small", "base"])
@settings(max_examples=6)
@given(RANDOM, SIDE, SIDE)
def test_whole_networks(name, rng, height, width):
    weights, images = weights_of(name), [texture(rng, height, width) for _ in range(2)]
    architecture, builder = weights.architecture, GraphBuilder(weights, "fp32", "cpu")
    maps = {INPUT: plain.standardised_image(images[1], architecture.size_multiple)[..., None]}
    for layer in architecture.layers:
        if isinstance(layer, Conv):
            values = plain.convolution(maps[layer.source], *builder.folded(layer), layer.stride)
            maps[layer.name] = values.clip(0 if layer.relu else -np.inf)
        elif isinstance(layer, UpsampleAdd):
            maps[layer.name] = (maps[layer.source] + plain.enlarged(maps[layer.coarse])).clip(0)
    for found, output in zip(
        NativeNetwork(weights)(images), output_names(architecture), strict=True
    ):
        wanted = maps[output]
        errors = found[1, :, :, : wanted.shape[2]] - wanted
        assert np.abs(errors).mean() < 0.02 * np.abs(wanted).mean()


@pytest.mark.parametrize("name", ["magicpoint_s", "superpoint_narrow"])
@pytest.mark.parametrize("size", [(8, 8), (16, 40)])
def test_networks_of_the_papers_kind(rng, name, size):
    architecture = ARCHITECTURES[name]
    tensors = {
        key: floats(rng, *shape) * (2 / np.prod(shape[1:])) ** 0.5
        if len(shape) > 1
        else np.float32(rng.uniform(0.8, 1.2, shape) - (not key.endswith(("weight", "var"))))
        for key, shape in architecture.tensor_shapes().items()
    }
    weights, images = Weights(architecture, tensors), np.float32(rng.random((2, *size)))
    builder, maps = GraphBuilder(weights, "fp32", "cpu"), {INPUT: images[1][..., None]}
    for layer in architecture.layers:
        source = maps[layer.source]
        if isinstance(layer, Conv):
            values = plain.convolution(source, *builder.folded(layer), 1)
            maps[layer.name] = values.clip(0 if layer.relu else -np.inf)
        else:
            blocks = source.reshape(len(source) // 2, 2, -1, 2, source.shape[2])
            maps[layer.name] = blocks.max(axis=(1, 3))
    ranges = {key: float(values.max()) for key, values in maps.items()}
    heatmaps, descriptors = NativeVgg(replace(weights, activation_ranges=ranges))(images)
    odds = np.exp(maps[LOGITS])
    for (y, x), found in np.ndenumerate(heatmaps[1]):
        cell = odds[y // 8, x // 8]
        assert found == pytest.approx(cell[y % 8 * 8 + x % 8] / cell.sum(), rel=0.05)
    assert (descriptors is None) == (DESCRIPTORS not in maps)
    if descriptors is not None:
        wanted = maps[DESCRIPTORS] / np.linalg.norm(maps[DESCRIPTORS], axis=2, keepdims=True)
        np.testing.assert_allclose(descriptors[1], wanted, atol=0.002)


def tracked(wall, threads):
    extractor, tracker = Extractor(engine="native", weights="tiny", threads=threads), Tracker()
    for shift in range(3):
        features, _ = tracker.track(wall[shift:, shift:][:150, :200], extractor)
    assert np.count_nonzero(features.track_ages) > 130  # more than a task's share
    return np.c_[features.keypoints, features.track_ids, features.binary_descriptors].tobytes()


def test_results_do_not_depend_on_threads_or_on_other_callers(rng, monkeypatch):
    wall = texture(rng, 160, 210)
    monkeypatch.setattr(calling, "_usable_cores", lambda: 1)
    alone = tracked(wall, 1)
    monkeypatch.setattr(calling, "_usable_cores", lambda: 7)
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(tracked, [wall] * 4, [2, 3, 7, 0])) == {alone}


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_runs_kernels_too(rng):
    wall = texture(rng, 160, 210)
    wanted = tracked(wall, 2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(tracked, (wall, 2)).get(120) == wanted
