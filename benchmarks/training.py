"""How well logistic regression does, when it is trained on 500 chosen Fashion-MNIST images."""

import numpy as np

import kcjax
from benchmarks.harness import Setting, table

COUNT, HELD_OUT = 500, 10_000


def training(setting: Setting) -> str:
    from sklearn.linear_model import LogisticRegression

    if not (setting.real and (setting.real / "fashion_labels.npy").exists()):
        return "Not run: it needs the classes of `fashion`, as fashion_labels.npy."
    images, classes = setting.rows("fashion"), setting.rows("fashion_labels")
    X, y = images[:-HELD_OUT], classes[:-HELD_OUT]
    balance = {"groups": y, "quotas": (COUNT // 10, COUNT // 10)}
    picks = {
        "at random": np.random.default_rng(0).choice(len(X), COUNT, replace=False),
        "`farthest_first`": kcjax.farthest_first(X, COUNT, starts=1).order,
        "`farthest_first`, 50 of each class": kcjax.farthest_first(
            X, COUNT, starts=1, **balance
        ).order,
        "`solve` for 30 s, 10% outliers": kcjax.solve(
            X, COUNT, outliers=len(X) // 10, time_limit=30
        ).order,
    }
    lines = []
    for name, rows in picks.items():
        model = LogisticRegression(max_iter=2000).fit(X[rows] / 255, y[rows])
        score = model.score(images[-HELD_OUT:] / 255, classes[-HELD_OUT:])
        counts = np.bincount(y[rows], minlength=10)
        lines.append([name, f"{counts.min()} to {counts.max()}", f"{score:.0%}"])
    return table(["picked", "images of a class", "accuracy"], lines)
