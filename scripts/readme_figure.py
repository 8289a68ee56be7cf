"""Draw docs/alloy_a.png."""

from pathlib import Path

from matplotlib.figure import Figure

import bayesdeg as bd

if __name__ == "__main__":
    data, model = bd.example_data("alloy_a"), bd.PathModel(time_scale="exponential")
    results = {"posterior": model.fit(data, seed=1, progress=False), "MLE": model.fit_mle(data).resample(seed=1)}
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    bd.plots.paths(results["posterior"], threshold=1.6, ax=left)
    bd.compare_reliability(results, threshold=1.6).plot(right)
    figure.savefig(Path(__file__).parent.parent / "docs" / "alloy_a.png", dpi=110)
