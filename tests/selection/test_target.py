"""TargetSelector against literal searches, scikit-learn's models and its estimator checks."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.stats
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import sensorsel as ss
from sensorsel._criteria import target as criterion
from tests.helpers import field
from tests.reference import greedy as literal
from tests.reference.swaps import neighbours

NAMES = [f"s{i}" for i in range(20)]


def problem(rng, kind, n_rows=150, n=20):
    X = field(rng, n_rows, n, noise=0.3)
    hidden = (X - 5) @ rng.normal(size=(n, 3)) + rng.normal(size=(n_rows, 3))
    if kind == "classes":
        return X, np.array(["leak", "sound", "stall"])[hidden.argmax(axis=1)]
    return X, hidden * [1, 100, 0.01] if kind == "outputs" else hidden[:, 0]


def unexplained(X, y):
    """Less Pillai's trace, or less the sum of the outputs' R², as a function of the sensors."""
    X = X - X.mean(axis=0)

    def error(sensors):
        if not len(sensors):
            return 0
        x = X[:, list(sensors)]
        if y.dtype.kind == "f":
            Y = (y - y.mean(axis=0)).reshape(len(y), -1)
            return -np.sum((x @ np.linalg.lstsq(x, Y, None)[0]).var(axis=0) / Y.var(axis=0))
        means = np.array([x[y == label].mean(axis=0) for label in y])
        return -np.trace(np.linalg.solve(x.T @ x, means.T @ means))

    return error


kinds = pytest.mark.parametrize("kind", ["classes", "number", "outputs"])


@kinds
@pytest.mark.parametrize("n_rows", [30, 90])
def test_the_choice_is_the_literal_greedy_and_swaps(rng, kind, n_rows):
    X, y = problem(rng, kind, n_rows)
    error, model = unexplained(X, y), ss.TargetSelector(4, nugget=0, swaps=False, include=[3])
    expected = literal.greedy(lambda had, i: error(had) - error([*had, i]), 20, 4, include=[3])
    assert_array_equal(model.fit(X, y).ranking_, expected[0])
    found = model.set_params(swaps=True).fit(X, y).sensors_
    assert error(found) <= min(map(error, neighbours(found, 20, [3]))) + 1e-6


def test_numbers_are_predicted_by_ridge_regression_on_those_that_report(rng):
    X, y = problem(rng, "outputs")
    model = ss.TargetSelector(4).fit(X, y)
    later = X[:5].copy()
    for kept in (model.sensors_, model.sensors_[1:]):
        later[:, np.setdiff1d(range(20), kept)] = np.nan
        peer = make_pipeline(StandardScaler(), Ridge(150 * model._model.ridge)).fit(X[:, kept], y)
        assert_allclose(model.predict(later), peer.predict(later[:, kept]))
        assert_array_equal(model.predict(model.transform(later)), model.predict(later))
    assert_allclose(model.predict(np.full((1, 20), np.nan))[0], y.mean(axis=0))
    assert not hasattr(model, "predict_proba")


def test_classes_are_predicted_by_bayes_rule_on_those_that_report(rng):
    X = rng.normal(size=(300, 6))
    y = np.where(np.abs(X[:, 1]) + X[:, 2] > 1, "leak", "sound")
    model = ss.TargetSelector(3, include=[1]).fit(X, y)
    rule, later = model._model, X[:5].copy()
    assert rule.pooling < 1
    later[:, model.sensors_[-1]] = np.nan
    x = scipy.stats.zscore(X[:, model.sensors_[:-1]])
    own = {label: np.cov(x[y == label].T, bias=True) for label in model.classes_}
    pooled = sum(np.mean(y == label) * cov for label, cov in own.items())
    odds = []
    for label, cov in own.items():
        blend = rule.pooling * pooled + (1 - rule.pooling) * cov + rule.ridge * np.eye(2)
        density = scipy.stats.multivariate_normal(x[y == label].mean(axis=0), blend).pdf(x[:5])
        odds.append(np.mean(y == label) * density**rule.sharpness)
    assert_allclose(model.predict_proba(later), np.transpose(odds / np.sum(odds, axis=0)))
    assert_allclose(model.predict_proba(np.full((1, 6), np.nan))[0, 0], np.mean(y == "leak"))


def test_the_pooled_discriminant_is_lda(rng):
    X, y = problem(rng, "classes")
    model = ss.TargetSelector(4).fit(X, y)
    model._model = model._model.with_setting(ridge=0, pooling=1, sharpness=1)
    x = model.transform(X)
    peer = LinearDiscriminantAnalysis(solver="lsqr").fit(x, y)
    assert_allclose(model.predict_proba(X), peer.predict_proba(x), atol=1e-9)


@pytest.mark.parametrize(("k", "least"), [(5, 0.68), (10, 0.81), (20, 0.87)])
def test_digits(k, least):
    X, y = load_digits(return_X_y=True)
    model = ss.TargetSelector(k).fit(X[:1200], y[:1200])
    assert model.score(X[1200:], y[1200:]) >= least
    assert abs(model.validation_score_ - model.score(X[1200:], y[1200:])) < 0.06


@kinds
def test_units_change_nothing_and_the_model_is_stored(rng, kind, tmp_path):
    X, y = problem(rng, kind)
    X[rng.random(X.shape) < 0.03] = np.nan
    model, other = ss.TargetSelector(4).fit(X, y), (X + 273) * 10 ** rng.uniform(-5, 5, 20)
    ss.save(ss.TargetSelector(4).fit(other, y), tmp_path / "model")
    found = ss.load(tmp_path / "model")
    assert_array_equal(found.ranking_, model.ranking_)
    assert_allclose(found.score(other, y), model.score(X, y), rtol=1e-5)


@pytest.mark.parametrize("groups", [None, np.arange(6000) // 2])
def test_a_shortlist_finds_sensors_that_matter_only_together(rng, monkeypatch, groups):
    monkeypatch.setattr(criterion, "SHORTLIST", 100)
    X = rng.normal(size=(200, 6000))
    y = X[:, 10] + X[:, 4000] + 0.05 * rng.normal(size=200)
    X[:, 4000] += X[:, 5998]  # which alone says nothing of y
    model = ss.TargetSelector(3, groups=groups, exclude=[20]).fit(X, y)
    assert {10, 4000, 5998} <= set(model.sensors_)
    assert ss.TargetSelector(5).fit(X, rng.normal(size=200)).validation_score_ < 0.1


def test_constraints_and_datasets(rng):
    X, y = problem(rng, "number")
    rules = {"regions": np.arange(20) // 10, "n_per_region": {0: 3}, "coords": range(20)}
    kept = ss.TargetSelector(4, min_distance=4, **rules).fit(X, y).sensors_
    assert np.count_nonzero(kept < 10) == 3
    assert np.diff(kept).min() >= 4
    assert len(ss.TargetSelector(9, costs=np.ones(20), budget=2.5).fit(X, y).sensors_) == 2

    data = xr.Dataset({"u": (("time", "site"), X[:, :10]), "v": (("time", "site"), X[:, 10:])})
    model = ss.TargetSelector(2).fit(data, xr.DataArray(y, dims="time"))
    plain = ss.TargetSelector(2, groups=np.arange(20) % 10).fit(X, y)
    assert_array_equal(model.sensors_, plain.sensors_[:2])
    assert_allclose(model.predict(model.transform(data)), plain.predict(X))


def test_rows_and_columns_are_matched_by_label(rng):
    X, y = problem(rng, "classes")
    frame = pd.DataFrame(X, pd.date_range("2025", periods=150), NAMES)[::-1]
    labels = pd.Series(y, frame.index[::-1]).mask(np.arange(150) >= 120)
    model, expected = ss.TargetSelector(3).fit(frame, labels), ss.TargetSelector(3)
    expected.fit(X[119::-1], y[119::-1])
    assert_array_equal(model.ranking_, expected.ranking_)
    kept = model.get_feature_names_out()
    assert_array_equal(model.predict(frame[kept[::-1]]), expected.predict(X[::-1]))
    assert model.score(frame, labels) == expected.score(X[:120], y[:120])
    with pytest.raises(ValueError, match=f"lacks '{kept[0]}'"):
        model.predict(frame[kept[1:]])
    with pytest.raises(ValueError, match="y lacks"):
        model.fit(frame, labels[1:])


@pytest.mark.parametrize(
    ("y", "task"),
    [
        (np.arange(60) % 2 == 0, "classification"),
        (np.arange(60.0) % 5, "classification"),
        (pd.Categorical(np.arange(60) % 3 / 2), "classification"),
        (pd.array([1, 2, None] * 20), "classification"),
        (np.arange(60), "regression"),
        (np.arange(60) % 3 / 2, "regression"),
        (np.arange(120).reshape(60, 2) % 3, "regression"),
    ],
)
def test_the_task_follows_the_target(rng, y, task):
    assert ss.TargetSelector(2).fit(rng.normal(size=(60, 4)), y).task_ == task


def test_scorers_know_a_fitted_classifier(rng):
    X, y = problem(rng, "number")
    assert cross_val_score(ss.TargetSelector(3), X, y > 0, scoring="roc_auc", cv=2).min() > 0.8


def test_a_mark_for_a_missing_value_gets_a_warning(rng):
    X, y = problem(rng, "number")
    X[::50, 3] = -9999
    with pytest.warns(UserWarning, match="-9999, far from the readings of sensor 3"):
        ss.TargetSelector(2).fit(X, y)


def test_it_can_be_mapped_but_not_evaluated(rng):
    X, y = problem(rng, "number")
    model = ss.TargetSelector(2).fit(X, y)
    ax = ss.plot.sensor_map(model, np.arange(20), ax=Figure().add_subplot())
    assert_array_equal(ax.collections[1].get_offsets()[:, 0], model.sensors_)
    with pytest.raises(TypeError, match="does not reconstruct"):
        ss.evaluate(model, X, X)


def test_twins_and_constants_get_one_warning(rng):
    X = np.c_[np.tile(rng.normal(size=(40, 2)), 2), np.ones(40)]
    with pytest.warns(UserWarning, match="ran out after 2 of 5"):
        assert ss.TargetSelector(5).fit(X, X[:, 0]).score(X, X[:, 0]) > 0.999


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (["a"] * 10, {}, "only one class, 'a'"),
        (range(9), {}, "an entry for each of the 10 rows"),
        ([np.nan] * 10, {}, "NaN in every row"),
        ([np.inf, *range(9)], {}, "y has infinity"),
        (np.array(["a", 1] * 5, object), {}, "mixes text and numbers"),
        (["a", "b"] * 5, {"task": "regression"}, "y must hold numbers"),
        (np.arange(10) / 3, {"task": "classification"}, "y is continuous"),
        (np.eye(10), {"task": "classification"}, "one label per row"),
        (pd.to_timedelta(range(10), "h"), {}, "labels or numbers"),
        (range(10), {"task": "ranking"}, "task='ranking'"),
    ],
)
def test_bad_targets(rng, y, options, message):
    with pytest.raises(ValueError, match=message):
        ss.TargetSelector(2, **options).fit(rng.normal(size=(10, 4)), y)


@parametrize_with_checks(
    [
        ss.TargetSelector(1),
        ss.TargetSelector(2, task="classification"),
        ss.TargetSelector(2, task="regression"),
    ]
)
@pytest.mark.filterwarnings("ignore:the information ran out")
def test_scikit_learn(estimator, check):
    check(estimator)


def test_polars_classes_are_matched_by_their_times(rng):
    times = pd.date_range("2030", periods=90, name="time")
    X = pd.DataFrame(rng.normal(size=(90, 5)), times)
    y = pl.DataFrame({"time": times.to_numpy(), "state": np.where(X[3] > 0, "leak", "sound")})
    model = ss.TargetSelector(1).fit(X, y.reverse())
    assert model.sensors_.tolist() == [3]
    assert model.score(X, y) > 0.9


def test_infinity_among_the_kept_columns_is_named(rng):
    model = ss.TargetSelector(2).fit(*problem(rng, "classes"))
    with pytest.raises(ValueError, match="infinity in row 0"):
        model.predict(np.array([[1, np.inf]]))
