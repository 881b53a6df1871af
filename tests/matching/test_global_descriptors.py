"""The order-free factor on a distance."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from support import plain_dtw, walks

import timepoint
from timepoint.dtw import engine
from timepoint.dtw.pruned.quantization import quantize_references
from timepoint.network.weights import load_weights
from timepoint.series import z_normalize

pytestmark = pytest.mark.usefixtures("always_pruned")


def with_power(power, **options):
    weights = load_weights("default")
    return timepoint.TimePoint(replace(weights, settings=replace(weights.settings, profile=power)), **options)


def plain_profile(network, series):
    """In torch and float64, from a series (channels, length)."""
    stages = network.activations(network.inputs(torch.tensor(z_normalize(series)).float()))
    parts = torch.stack(
        [
            torch.cat([stage.double().mean(1) for stage in stages], 1),
            torch.cat([stage.double().std(1, correction=0) for stage in stages], 1),
        ],
        dim=1,
    )
    return torch.nn.functional.normalize(parts.sqrt(), dim=2).flatten().numpy() / np.sqrt(2 * len(series))


@pytest.mark.parametrize(("channels", "length"), [(1, 37), (3, 512), (1, 9001)])
def test_a_global_descriptor_is_the_roots_of_the_activations_moments(rng, channels, length):
    matcher, x = timepoint.load(length="native"), walks(rng, channels, length)
    np.testing.assert_allclose(matcher.extract(x).profile, plain_profile(matcher.network, x), atol=1e-4)


@pytest.mark.parametrize("power", [0.5, 1, 2])
@pytest.mark.parametrize("options", [{}, {"window": 0.2, "penalty": 0.1}], ids=str)
def test_every_method_multiplies_dtw_by_the_profiles_separation(rng, power, options):
    matcher, (x, y) = with_power(power, **options), (walks(rng, 2, n) for n in (150, 90))
    a, b = matcher.extract_many([x, y])
    factor = (0.01 + np.linalg.norm(a.profile - b.profile)) ** power
    expected = plain_dtw(1 - a.descriptors @ b.descriptors.T, **options) * factor
    on_device = with_power(power, device="cpu:0", **options)
    found = [matcher.align(x, y).distance]
    for one in matcher, on_device:
        found += [one.distance(x, y), one.pairwise([x, y])[1, 0], one.nearest([x], [y])[0][0, 0]]
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize("k", [1, 5])
@pytest.mark.parametrize("threads", [1, 2])
def test_nearest_stays_exact(rng, k, threads):
    """Smooth and rough series, so that the factors differ much within each block of references."""
    matcher = timepoint.load(threads=threads, ratio=0.3)
    series = [walks(rng, 1, n)[0] + rng.normal(0, rng.choice([0, 3]), n) for n in rng.integers(30, 400, 150)]
    references = matcher.extract_many(series[20:] + series[20:25])
    queries = series[:23]
    matrix = matcher.pairwise(queries, references)
    distances, indices = matcher.nearest(queries, references, k)
    np.testing.assert_array_equal(indices, np.argsort(matrix, axis=1, kind="stable")[:, :k])
    np.testing.assert_allclose(distances, np.sort(matrix, axis=1)[:, :k], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"window": 0.1, "penalty": 0.05}, {"penalty": 1e9}], ids=str)
@pytest.mark.parametrize("weights", ["default", "default-v1"])
def test_quantizing_never_change_a_neighbour(rng, weights, options, monkeypatch):
    """Among copies, near copies and flat series, where rounding has the most say."""
    matcher, series = timepoint.load(weights, **options), walks(rng, 20, 300)
    near = series[:10] + rng.normal(0, 1e-3, (10, 300))
    references = matcher.extract_many([*series, *near, *series[:5], *series[:9, :200], *np.ones((3, 300))])
    matrix, made = matcher.pairwise(references, references), []
    monkeypatch.setattr(
        engine, "quantize_references", lambda *given: made.append(quantize_references(*given)) or made[-1]
    )
    distances, indices = matcher.nearest(references, references, 3)
    assert made
    np.testing.assert_array_equal(indices, np.argsort(matrix, axis=1, kind="stable")[:, :3])
    np.testing.assert_array_equal(distances, np.sort(matrix, axis=1)[:, :3])


def test_softdtw_has_no_factor(rng):
    x, y = walks(rng, 2, 80)
    assert with_power(1, gamma=1).distance(x, y) == with_power(0, gamma=1).distance(x, y)


def test_the_same_events_in_another_order_are_still_apart(model):
    time = np.linspace(0, 1, 512)
    spike, hill = np.exp(-(((time - 0.5) / 0.01) ** 2)), np.exp(-(((time - 0.5) / 0.1) ** 2))
    x = np.r_[spike, hill]
    assert model.distance(x, np.r_[hill, spike]) > 2 * model.distance(x, np.roll(x, 16))
