"""How examples/reproduce_paper.py measures its agreement with the paper."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import lavpy

paper = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "examples" / "reproduce_paper.py")))


@pytest.mark.parametrize(("gap", "share"), [(0.052, "100.0%"), (-0.052, "100.0%"), (0.053, "0.0%"), (-0.053, "0.0%")])
def test_a_figure_is_met_within_three_errors_of_the_difference(gap, share):
    # Both studies have an error of 0.01, so the limit is 0.01 + 3 × 0.01 × √2 = 0.0524.
    published = pd.read_csv(paper.PUBLISHED).query("metric != 'acceptable'")
    keys = [column for column in published if column not in ("metric", "value")]
    ours = (published.pivot(index=keys, columns="metric", values="value") + gap).reset_index()
    ours = ours.assign(used=1800, acceptable=0.9, **{f"{metric}_mcse": 0.01 for metric in paper.METRICS})
    report = paper.agreement(paper.against_published(ours, paper.PUBLISHED))
    assert report.endswith(f"Of 4,560 published figures, {share} are met.")


@pytest.mark.parametrize(("name", "n_parameters"), [("twofactor", 5), ("growth", 4)])
def test_a_study_finds_its_published_figures(name, n_parameters):
    design = paper.DESIGNS[name] | {"estimators": ["ML"]}
    study = lavpy.study(**design, distributions=paper.DISTRIBUTIONS, n=100, replications=3, seed=1, progress=False)
    compared = paper.against_published(paper.in_the_papers_terms(name, study), paper.PUBLISHED)
    assert len(compared) == 4 * n_parameters * len(paper.METRICS)
