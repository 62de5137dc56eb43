import pytest

import lavpy
from tests.models import TWO_FACTORS, quietly, two_factor_data

ALL = ["ML", "eRBM", "iRBM", "bootstrap", "jackknife", "Ozenne", "REML"]


@pytest.mark.usefixtures("figures")
def test_columns_are_the_single_fits():
    data = two_factor_data(100, 1)
    table = lavpy.compare(TWO_FACTORS, data, ALL, bootstrap=50, seed=1, penalty="ridge")
    for name in ALL:
        own = {"iRBM": {"penalty": "ridge"}, "bootstrap": {"bootstrap": 50}}.get(name, {})
        fit = lavpy.sem(TWO_FACTORS, data, estimator=name, seed=1, **own)
        assert (
            table[[name, f"se_{name}"]].values.tolist()
            == fit.parameter_table().query("free > 0")[["est", "se"]].values.tolist()
        )
    assert [axes.get_title() for axes in table.plot(["eta2~eta1"]).axes] == ["eta2~eta1"]


def test_a_failed_estimator_is_named_and_blank():
    samples = (two_factor_data(15, seed, error_sd=1) for seed in range(100))
    data = next(
        d for d in samples if not quietly(lavpy.sem, TWO_FACTORS, d, estimator="eRBM", bounds="standard").converged
    )
    with pytest.warns(lavpy.LavpyWarning) as caught:
        table = lavpy.compare(TWO_FACTORS, data, bounds="standard")
    assert any(str(warning.message).startswith("eRBM: eRBM is undefined") for warning in caught)
    assert table.eRBM.isna().all()
    assert table.iRBM.notna().all()


def test_plot_shows_each_estimate_with_its_interval(hs, figures):
    table = lavpy.compare("x1 ~ b*x2", hs, ["ML", "eRBM"])
    (axes,) = table[table.op == "~"].plot("b", level=0.9).axes
    (lower, _), (upper, _) = axes.collections[1].get_segments()[0]
    assert [lower, upper] == pytest.approx([table.eRBM[0] + z * table.se_eRBM[0] for z in (-1.644854, 1.644854)])
