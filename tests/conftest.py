import pytest
from hypothesis import HealthCheck, settings

import lavpy

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def hs():
    return lavpy.datasets.holzinger_swineford()


@pytest.fixture
def democracy():
    return lavpy.datasets.political_democracy()


@pytest.fixture
def figures():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")
