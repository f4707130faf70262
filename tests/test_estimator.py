import signal

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import pairwise_distances
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from kcjax import KCenter
from kcjax.io.output.synthetic import GaussianClusters
from kcref.driver.monitor import Monitor

X = GaussianClusters(90).array()


TIES = {"check_sample_weight_equivalence_on_dense_data": "optimal centers are seldom unique"}


@parametrize_with_checks([KCenter()], expected_failed_checks=lambda _: TIES)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_labels_agree_with_predict():
    data = np.array([[0.0], [1], [2], [10], [11], [12]])
    model = KCenter(2).fit(data)
    assert model.predict([[11.5]]) == model.labels_[4]
    assert np.array_equal(model.predict(data), model.labels_)
    assert model.cluster_centers_.tolist() == [[1], [11]]
    assert model.transform([[4]]).tolist() == [[3, 7]]
    assert model.score(data) == -model.result_.radius == -1


def test_pipeline_and_grid_search():
    pipeline = make_pipeline(StandardScaler(), KCenter())
    search = GridSearchCV(pipeline, {"kcenter__n_clusters": [1, 3]}, cv=3).fit(X)
    assert search.best_params_ == {"kcenter__n_clusters": 3}


def test_precomputed_distances_survive_cross_validation():
    grid = {"n_clusters": [1, 3]}
    search = GridSearchCV(KCenter(metric="precomputed"), grid, cv=3).fit(pairwise_distances(X))
    assert search.best_estimator_.result_.radius == pytest.approx(KCenter(3).fit(X).result_.radius)


def test_masked_values_are_refused():
    with pytest.raises(ValueError, match="row 3"):
        KCenter(1).fit(np.ma.masked_equal([[0], [1], [2], [-999]], -999))


def test_a_limit_warns():
    with pytest.warns(ConvergenceWarning, match="node_limit"):
        KCenter(5, node_limit=0).fit(X)


def test_ctrl_c_ends_a_cross_validation(monkeypatch):
    monkeypatch.setattr(Monitor, "show", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        cross_validate(KCenter(5), X)


def test_sample_weight_counts_rows():
    data = np.array([[0.0], [1], [2], [3], [50]])
    assert KCenter(1).fit(data, sample_weight=[1, 1, 1, 0, 0]).cluster_centers_.tolist() == [[1]]
    assert KCenter(1, coverage=0.9).fit(data, sample_weight=[1, 1, 1, 1, 99]).result_.radius == 0


def test_weights_cannot_be_mistaken_for_sample_weight():
    with pytest.raises(TypeError):
        KCenter(1).fit([[0], [1], [2], [10]], None, [100, 1, 1, 1])


@pytest.mark.parametrize("counts", [[1, 1, 1, 5], [3, 0, 1, 2], [2, 2, 2, 1], [0, 1, 1, 1]])
@pytest.mark.parametrize("outliers", [1, 2])
def test_outliers_are_counted_as_with_repeated_rows(counts, outliers):
    data, model = np.array([[0.0], [1], [2], [10]]), KCenter(1, outliers=outliers)
    repeated = model.set_params(sites=data).fit(data.repeat(counts, axis=0)).result_.radius
    assert model.fit(data, sample_weight=counts).result_.radius == repeated
    assert repeated == 8 or (counts, outliers) != ([1, 1, 1, 5], 1)
