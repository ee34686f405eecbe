"""Training reads whole strips at once, and a node one tick at a time. Both must be the same network."""

import math

import numpy as np
import pytest
import torch

from wayside_edge.detectors.network import Network, Output
from wayside_export.onnx_graph import export_graph, load_weights, torch_outputs
from wayside_training.vehicles.batches import pack
from wayside_training.vehicles.examples import Strip
from wayside_training.vehicles.fading_mean import fading_mean, share_of
from wayside_training.vehicles.losses import DEADLINES, FALSE_ALERT_COST, alert_loss
from wayside_training.vehicles.networks import MemoryNetwork
from wayside_training.vehicles.targets import TARGETS, Target

INPUTS = 30


def random_strip(samples, segments, seed=0):
    features = np.random.default_rng(seed).normal(size=(samples, segments, INPUTS)).astype("f4")
    features[..., 0] = 1
    return Strip(features, np.zeros((samples, segments, TARGETS), "f2"))


@pytest.fixture
def network():
    torch.manual_seed(0)
    network = MemoryNetwork(INPUTS).eval()
    # The export keeps only one of two weights that are the same, as fresh ones can be.
    for weights in network.parameters():
        weights.data += 0.01 * torch.randn_like(weights)
    return network


def test_a_fading_mean_and_its_gradient_are_those_of_a_plain_loop():
    torch.manual_seed(0)
    rows, wanted = [4, 4, 3, 1], torch.randn(12, 5)
    weight, value = (torch.randn(12, 5, requires_grad=True) for _ in range(2))
    means = [torch.zeros(4, 5)]
    for weights, values in zip(weight.split(rows), value.split(rows), strict=True):
        share = share_of(weights)
        means.append((1 - share) * means[-1][: len(values)] + share * values)
    ours, plain = (
        (mean, *torch.autograd.grad((mean * wanted).sum(), [weight, value]))
        for mean in (fading_mean(rows, weight, value), torch.cat(means[1:]))
    )
    torch.testing.assert_close(ours, plain)


@pytest.mark.slow
def test_the_exported_graph_gives_tick_by_tick_what_training_gets_for_a_batch(network):
    strips = [random_strip(6, 9), random_strip(20, 5, seed=1), random_strip(11, 14, seed=2)]
    batch = pack(strips)
    with torch.no_grad():
        trained = network.over_time(batch)[:, Output.ANOMALY]
    graph = export_graph(network, strips[0].inputs[0])
    exported = Network(graph)
    for number, strip in enumerate(sorted(strips, key=lambda strip: -len(strip.features))):
        memory, log_odds = np.zeros((strip.features.shape[1], exported.memory_size), "f4"), []
        for inputs in strip.inputs:
            scores, memory = exported.step(inputs, memory)
            log_odds += np.log(scores[:, Output.ANOMALY] / (1 - scores[:, Output.ANOMALY])).tolist()
        own = (batch.strip == number) & (batch.features[:, 0] > 0)
        assert log_odds == pytest.approx(trained[own].tolist(), abs=1e-3)
    load_weights(other := MemoryNetwork(INPUTS), graph)
    torch.testing.assert_close(other.state_dict(), network.state_dict())


def test_one_road_cannot_see_the_next(network):
    inputs = random_strip(1, 24).inputs[0]
    inputs[10:14] = 0
    assert torch_outputs(network, inputs)[:10] == pytest.approx(torch_outputs(network, inputs[:10]), abs=1e-4)


def loss_of(strip, high_at):
    batch = pack([strip])
    high = (batch.features[:, 0] > 0) & torch.isin(batch.sample, torch.tensor(high_at, dtype=torch.int64))
    return float(alert_loss(torch.where(high, 30.0, -30.0), batch))


def test_a_false_alert_costs_much_the_same_however_long_it_lasts():
    strip = random_strip(50, 1)
    strip.targets[..., Target.QUIET] = 1
    assert loss_of(strip, []) == pytest.approx(0, abs=1e-4)
    assert loss_of(strip, [7]) == pytest.approx(30 * FALSE_ALERT_COST)
    assert loss_of(strip, list(range(50))) == pytest.approx(30 * FALSE_ALERT_COST, rel=0.06)


def test_an_incident_costs_a_share_for_each_deadline_that_passes_before_its_first_high_score():
    strip = random_strip(60, 1)
    strip.targets[:, 0, Output.ANOMALY], strip.targets[:, 0, Target.SHOWN_TICKS] = 1, np.arange(1, 61)
    missed = loss_of(strip, [])
    assert 0 < missed < math.inf
    assert loss_of(strip, [0]) == pytest.approx(0, abs=1e-4)
    assert loss_of(strip, [DEADLINES[2]]) == pytest.approx(3 * missed / len(DEADLINES), abs=1e-4)
    assert loss_of(strip, [9]) == pytest.approx(loss_of(strip, list(range(9, 60))), abs=1e-4)
