"""Whatever valid fit it is asked of, a method answers or raises a LavpyError, and no estimate is infinite."""

import contextlib
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lavpy
from tests.models import examples, quietly


def ordinal(model, data, options):
    items = [name for name in data if name.startswith("y")]
    cut = data.assign(**{name: pd.qcut(data[name], 3, labels=False) for name in items})
    return model, cut, options | {"ordered": items, "meanstructure": True}


KINDS = {
    "plain": lambda model, data, options: (model, data, options),
    "corrected": lambda model, data, options: (model, data, options | {"estimator": "eRBM"}),
    "small sample": lambda model, data, options: ("f =~ y00 + y01 + y02; f ~ x", data[:15], {"small_sample": True}),
    "ordinal": ordinal,
    "groups": lambda model, data, options: (model, data.assign(half=data.index % 2), options | {"group": "half"}),
    "missing": lambda model, data, options: (
        model,
        data.assign(y01=data.y01.mask(data.index % 4 == 0)),
        options | {"missing": "fiml", "meanstructure": True, "estimator": "MLR"},
    ),
    "two levels": lambda model, data, options: (
        "level: 1\nf =~ y00 + y01 + y02\nf ~ x\nlevel: 2\ng =~ y00 + y01 + y02",
        data.assign(team=data.y00.rank(method="first").astype(int) // 5),
        {"cluster": "team"},
    ),
    "SAM": lambda model, data, options: ("f =~ y00 + y01 + y02; f ~ b*x", data, {"sam_method": "global"}),
    "latent product": lambda model, data, options: (
        "f =~ y00 + y01 + y02; z ~ b*f + x + f:x",
        data,
        {"estimator": "SAM"},
    ),
    "saturated": lambda model, data, options: ("y00 ~ x + z", data, options),
    "nothing free": lambda model, data, options: ("y00 ~~ 1*y00; y01 ~~ 2*y01", data, {}),
    "no factor variance": lambda model, data, options: (f"{model}\nh =~ 1*y00\nh ~~ 0*h + 0*f0", data, options),
    "not identified": lambda model, data, options: ("f =~ y00 + y01", data, options),
    "barely enough cases": lambda model, data, options: (model, data[: data.shape[1] + 2], options),
}


def calls(folder):
    """Arguments for the methods that need some, or have some that lead elsewhere."""
    return {
        "summary": [{"fit_measures": True, "standardized": True, "rsquare": True, "ci": True}],
        "parameter_estimates": [{"standardized": True}],
        "predict": [{"method": "bartlett"}, {"type": "ov"}, {"se": True}],
        "residuals": [{"type": "cor"}, {"type": "standardized"}],
        "inspect": [{"what": what} for what in ("std", "se", "cor.all", "rsquare", "vcov.std.all")],
        "test": [{}, {"name": "small.sample"}],
        "monte_carlo": [{"draws": 200, "seed": 1, "standardized": True}],
        "to_excel": [{"path": folder / "fit.xlsx"}],
        "wald_test": [{"constraints": "b == 0"}],
        "simple_slopes": [{"predictor": "x"}],
        "plot_slopes": [{"predictor": "x"}],
    }


@pytest.mark.usefixtures("figures")
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@given(example=examples(n=80), seed=st.integers(0, 99))
def test_every_public_method(kind, tmp_path_factory, example, seed):
    model, data, options = KINDS[kind](example.model, example.data.sample(frac=1, random_state=seed), example.options)
    fit = pickle.loads(pickle.dumps(quietly(lavpy.sem, model, data, **options)))
    arguments = calls(tmp_path_factory.mktemp("fit"))
    for name, method in inspect.getmembers(fit, inspect.ismethod):
        for keywords in arguments.get(name, [{}]) if not name.startswith("_") else ():
            with contextlib.suppress(lavpy.LavpyError):
                result = quietly(method, **keywords)
                assert str(result)
                if isinstance(result, pd.DataFrame):
                    assert not np.isinf(result.filter(regex="^(est|std_)").to_numpy(float)).any(), name
