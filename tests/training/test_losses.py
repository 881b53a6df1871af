"""Losses and metrics against cases worked out by formula."""

import math

import pytest
import torch

from timepoint.network import Network
from timepoint.training import InfoNCE, MarginLoss
from timepoint.training.losses import detector_loss
from timepoint.training.metrics import KeypointPrecision, KeypointRecall, MatchingAccuracy, Repeatability
from timepoint.training.parts.optimization import rate_share

# Cosines between the views: [[0.8, 0], [0.6, 1]].
DESCRIPTORS = torch.tensor([[[[1.0, 0], [0, 1]], [[0.8, 0.6], [0, 1]]]])


def marks(*places):
    return torch.isin(torch.arange(30), torch.tensor(places))[None]


def test_detector_loss():
    scores, labels = torch.tensor([[[0.8, 0.1], [0.5, 0.25]]]), torch.tensor([[[1.0, 0], [0, 1]]])
    expected = -(math.log(0.8) + math.log(0.9)) / 2 - (math.log(0.5) + math.log(0.25)) / 2
    assert detector_loss(scores.logit(), labels).item() == pytest.approx(expected)


def test_margin_loss_ignores_padding():
    padded = torch.cat([DESCRIPTORS, DESCRIPTORS[:, :, :1]], dim=2)
    loss = MarginLoss()(
        lambda _: padded, {"keypoints": None, "keypoint_mask": torch.tensor([[True, True, False]])}
    )
    assert loss.item() == pytest.approx(((1 - 0.8) ** 2 + 0 + (0.6 - 0.1) ** 2 + 0) / 4)


def test_info_nce():
    def surprise(right, wrong):
        return math.log(1 + math.exp((wrong - right) / 0.5))

    expected = (surprise(0.8, 0) + surprise(1, 0.6) + surprise(0.8, 0.6) + surprise(1, 0)) / 4
    twice = DESCRIPTORS.repeat(2, 1, 1, 1)
    assert InfoNCE(0.5)(lambda _: twice, {"anchors": None}).item() == pytest.approx(expected)
    pooled = InfoNCE(0.5, pooled_series=2)(lambda _: twice, {"anchors": None})
    assert pooled.item() == pytest.approx(expected + math.log(2))


def test_only_the_last_part_learns_from_uneven_noise():
    loss = InfoNCE()
    loss.build(Network(widths=[2, 2], descriptor_dim=4, descriptor_parts=2))
    descriptors = (DESCRIPTORS.repeat(2, 1, 1, 2) / math.sqrt(2)).requires_grad_()
    value = loss(lambda _: descriptors, {"anchors": None, "uneven_noise": torch.tensor([False, True])})
    value.backward()
    assert value.item() == pytest.approx(InfoNCE()(lambda _: DESCRIPTORS, {"anchors": None}).item(), rel=1e-4)
    assert descriptors.grad.abs().sum((1, 2)).bool().tolist() == [[True] * 4, [False, False, True, True]]


def test_metrics():
    detected, true = marks(3, 10, 20, 21), marks(5, 13, 20)
    assert KeypointPrecision(2)(detected, true) == 3 / 4
    assert KeypointRecall(2)(detected, true) == pytest.approx(2 / 3)
    warp = torch.where(torch.arange(30) < 21, torch.arange(30) + 4.0, torch.nan)[None]
    assert Repeatability(1)(detected, true, warp) == pytest.approx(1 / 3)
    assert MatchingAccuracy()(torch.eye(4)[None], torch.eye(4)[None, [1, 0, 2, 3]]) == 0.5


def test_schedule():
    assert [rate_share(step, 110, 1 / 11) for step in (0, 9, 60, 110)] == pytest.approx([0.1, 1, 0.5, 0])
