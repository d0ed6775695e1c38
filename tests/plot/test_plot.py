import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import sensorsel as ss
from tests.helpers import field, rmse

NAMES = [f"$s_{i}^^$" for i in range(12)]  # not valid as mathematics


@pytest.fixture
def ax():
    axes = Figure().add_subplot()
    yield axes
    axes.figure.draw_without_rendering()


@pytest.fixture(params=[ss.SensorSelector(4), ss.NetworkSelector(4, lags=0)], ids=str)
def case(request, rng):
    frame = pd.DataFrame(field(rng, 150, 12), pd.date_range("2025", periods=150, tz="CET"), NAMES)
    return request.param.fit(frame[:100]), frame[:100], frame[100:]


def errors(model, later):
    return ((model.reconstruct(later) - later) ** 2).mean()[~model.get_support()] ** 0.5


def test_the_map_matches_names(case, ax):
    model, _, later = case
    coords = pd.DataFrame({"lat": 50.0, "lon": np.arange(12)}, NAMES)[::-1]
    others, kept = ss.plot.sensor_map(model, coords, later, ax=ax).collections
    assert_array_equal(kept.get_offsets()[:, 0], model.sensors_)
    assert_allclose(others.get_array(), errors(model, later))


def test_the_error_curve_ends_at_the_models_error(case, ax):
    model, history, later = case
    random, chosen = ss.plot.error_curve(model, history, later, n_random=5, ax=ax).lines
    last = rmse(errors(model, later), 0) if hasattr(model, "off_") else -model.score(later)
    assert_allclose(chosen.get_xydata()[-1], [4, last])
    assert random.get_ydata()[-1] > last
    shuffled = ss.plot.error_curve(model, history[NAMES[::-1]], later, n_random=5, ax=ax).lines
    assert_allclose(shuffled[2].get_ydata(), random.get_ydata())


def test_errors_per_site(case, ax):
    model, _, later = case
    bars = ss.plot.site_errors(model, later, ax=ax).patches
    assert_allclose([bar.get_width() for bar in bars], sorted(errors(model, later), reverse=True))


def test_a_reconstruction(case, ax):
    model, _, later = case
    estimate, truth = ss.plot.reconstruction(model, later, NAMES[3], ax=ax).lines
    assert_array_equal(truth.get_ydata(), later[NAMES[3]])
    assert_allclose(estimate.get_ydata(), model.reconstruct(later)[NAMES[3]])
    with pytest.raises(ValueError, match="no such sensor"):
        ss.plot.reconstruction(model, later, "other", ax=ax)


def test_a_gcns_plots(rng):
    options = {
        "graph": ss.Graph.path(12),
        "method": "mask",
        "penalties": [0.01, 99],
        "random_state": 0,
    }
    model, axes = ss.nn.GCNSelector(2, **options).fit(field(rng, 60, 12)), Figure().subplots(4)
    assert_array_equal(
        ss.plot.mask_path(model, ax=axes[0]).lines[-1].get_ydata(), model.path_[:, model.off_[-1]]
    )
    assert sorted(ss.plot.scores(model, ax=axes[1]).lines[1].get_ydata()) == sorted(
        model.scores_[model.off_]
    )
    assert_array_equal(
        ss.plot.losses(model, ax=axes[2]).lines[1].get_ydata(), model.losses_["prediction"][:, 1]
    )
    assert len(ss.plot.losses(model, "mask", ax=axes[3]).lines) == 2
    with pytest.raises(TypeError, match="fitted GCNSelector"):
        ss.plot.scores(ss.SensorSelector(1))
