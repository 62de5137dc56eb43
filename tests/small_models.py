"""Everyday designs with few cases. Each draws its data, and a few features of its model, from a seed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import lavpy
from tests.models import quietly


class Design(NamedTuple):
    function: str
    indicators: dict  # of each factor whose indicators may come in any order
    rest: str  # the model's other lines; in a two-level model, the factors belong to the first level
    data: pd.DataFrame
    options: dict

    def model(self, rotation=0):
        """With each factor's indicators moved so many places to the left."""
        lines = [f"{name} =~ " + " + ".join(np.roll(own, -rotation)) for name, own in self.indicators.items()]
        return "\n".join(["level: 1", *lines, self.rest] if "cluster" in self.options else [*lines, self.rest])

    def fit(self, rotation=0, **options):
        return quietly(getattr(lavpy, self.function), self.model(rotation), self.data, **self.options | options)


def _items(random, name, factor, count=3, weak_first=False):
    loadings = random.uniform(0.6, 0.9, count)
    loadings[0] = random.uniform(-0.1, 0.2) if weak_first else loadings[0]
    noise = np.sqrt(1 - loadings**2) * random.standard_t(8, (len(factor), count))
    return {f"{name}{i + 1}": own for i, own in enumerate((np.outer(factor, loadings) + noise).T)}


def growth(random):
    n = random.integers(30, 50)
    arm, age = np.arange(n) % 2, random.normal(40, 8, n)
    level, slope = 20 + 0.1 * age + random.normal(0, 4, n), -1 - arm + random.normal(0, random.choice([0.2, 1]), n)
    waves = {f"y{t}": level + t * slope + random.normal(0, 3, n) for t in range(random.integers(3, 5))}
    lines = [
        "i =~ " + " + ".join(f"1*{name}" for name in waves),
        "s =~ " + " + ".join(f"{t}*{name}" for t, name in enumerate(waves)),
        "i + s ~ " + random.choice(["arm", "arm + age"]),
    ]
    return Design("growth", {}, "\n".join(lines), pd.DataFrame(waves).assign(arm=arm, age=age), {})


def panel(random):
    n, columns, state = random.integers(40, 60), {}, np.zeros((1, 2))
    traits = random.choice([0.3, 1]) * random.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], n)
    for t in range(3):
        state = state @ [[0.3, 0.2], [0.1, 0.3]] + random.normal(size=(n, 2))
        columns[f"x{t}"], columns[f"y{t}"] = (3 + traits + state).T
    lines = [f"w{v}{t} =~ 1*{v}{t}; w{v}{t} ~~ w{v}{t}" for v in "xy" for t in range(3)]
    lines += [f"wx{t} ~ a*wx{t - 1} + b*wy{t - 1}; wy{t} ~ c*wx{t - 1} + d*wy{t - 1}" for t in (1, 2)]
    lines += [f"wx{t} ~~ wy{t}" for t in range(3)]
    lines += ["rx =~ 1*x0 + 1*x1 + 1*x2; ry =~ 1*y0 + 1*y1 + 1*y2; rx ~~ rx + ry; ry ~~ ry"]
    return Design("lavaan", {}, "\n".join(lines), pd.DataFrame(columns), {})


def second_order(random):
    n, columns = random.integers(50, 80), {}
    general = random.normal(size=n)
    for name in "abc":
        columns |= _items(random, name, 0.75 * general + 0.66 * random.normal(size=n))
    indicators = {f"f{name}": [f"{name}{i}" for i in (1, 2, 3)] for name in "abc"}
    return Design("cfa", indicators | {"g": list(indicators)}, "", pd.DataFrame(columns), {})


def _predicted_factor(random, n, weak_first):
    x = random.normal(2, 1, n)
    factor = 0.4 * (x - 2) + 0.9 * random.normal(size=n)
    data = pd.DataFrame(_items(random, "a", factor, 4, weak_first))
    return {"f": list(data)}, data.assign(x=x, out=0.5 * factor + random.normal(size=n))


def mediation(random):
    indicators, data = _predicted_factor(random, random.integers(25, 50), random.random() < 0.5)
    return Design("sem", indicators, "f ~ p*x; out ~ q*f + x; indirect := p*q", data, {})


def groups(random):
    indicators, data = _predicted_factor(random, 2 * random.integers(30, 45), random.random() < 0.5)
    equal = [[], ["loadings"], ["loadings", "intercepts"]][random.integers(3)]
    data["site"] = np.arange(len(data)) % 2
    return Design("sem", indicators, "f ~ x", data, {"group": "site", "group_equal": equal})


def two_levels(random):
    n_clusters = random.integers(15, 25)
    cluster = np.repeat(np.arange(n_clusters), random.integers(4, 9, n_clusters))
    indicators, data = _predicted_factor(random, len(cluster), random.random() < 0.5)
    z, effects = random.normal(1, 1, n_clusters), random.normal(0, random.choice([0.2, 0.7]), n_clusters)
    data = data.assign(cl=cluster, z=z[cluster], out=data.out + (0.4 * z + effects)[cluster])
    return Design("sem", indicators, "out ~ f + x\nlevel: 2\nout ~ z", data, {"cluster": "cl"})


def ordinal(random):
    n, cuts = random.integers(60, 100), [[0.1], [-1, -0.3, 0.3, 1]][random.integers(2)]
    first = random.normal(size=n)
    second = 0.5 * first + 0.87 * random.normal(size=n)
    responses = _items(random, "a", first, 4, random.random() < 0.5) | _items(random, "b", second)
    data = pd.DataFrame({name: np.digitize(values, cuts) for name, values in responses.items()})
    options = {"ordered": True, "parameterization": random.choice(["delta", "theta"]).item()}
    return Design("sem", {"f": list(data)[:4], "g": list(data)[4:]}, "g ~ f", data, options)


DESIGNS = {own.__name__: own for own in (growth, panel, second_order, mediation, groups, two_levels, ordinal)}


def draw(name, seed):
    return DESIGNS[name](np.random.default_rng([seed, *name.encode()]))
