"""How often wald_test rejects with and without small_sample=True, where the hypothesis is true and where it is false.

Run it as: python examples/joint_test_study.py [data sets a row]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import lavpy


def noise(random, shape, is_skewed=False):
    return random.exponential(size=shape) - 1 if is_skewed else random.normal(size=shape)


def items(random, factor, name, loadings, is_skewed=False):
    errors = 0.7 * noise(random, (len(factor), len(loadings)), is_skewed)
    return pd.DataFrame(np.outer(factor, loadings) + errors, columns=[f"{name}{i + 1}" for i in range(len(loadings))])


def sites(random, effect, spread=(1, 1, 1)):
    site, x = np.arange(30) % 3, random.normal(size=30)
    y = 0.5 * x + 2 * effect * (site == 1) + np.take(spread, site) * random.normal(size=30)
    data = pd.DataFrame({"y": y, "x": x, "s1": 1 * (site == 1), "s2": 1 * (site == 2)})
    return "y ~ x + a*s1 + b*s2", data, {}, "a == 0; b == 0"


def unequal_sites(random, effect):
    return sites(random, effect, spread=(0.5, 2, 0.5))


def five_slopes(random, effect):
    data = pd.DataFrame(noise(random, (25, 6), is_skewed=True), columns=["y", *"abcde"])
    model = "y ~ " + " + ".join(f"b{name}*{name}" for name in "abcde")
    return model, data.assign(y=data.y + 1.5 * effect * data.a), {}, "; ".join(f"b{name} == 0" for name in "abcde")


def trial(random, effect):
    arm = np.arange(30) % 2
    level, slope = random.normal(20, 5, 30), random.normal(-1 - 4 * effect * arm, 1)
    data = pd.DataFrame({f"y{t}": level + t * slope + random.normal(0, 2, 30) for t in range(3)}).assign(arm=arm)
    model = "i =~ 1*y0 + 1*y1 + 1*y2; s =~ 0*y0 + 1*y1 + 2*y2; i ~ a*arm; s ~ b*arm"
    return model, data, {"int_ov_free": False, "int_lv_free": True}, "a == 0; b == 0"


def equal_loadings(random, effect):
    data = items(random, random.normal(size=40), "y", [0.7, 0.7, 0.7, 0.7 + effect])
    return "f =~ a*y1 + b*y2 + c*y3 + d*y4", data, {"std_lv": True}, "a == b; a == c; a == d"


def equal_variances(random, effect):
    data = items(random, noise(random, 40, is_skewed=True), "y", [1, 1, 1, 1], is_skewed=True)
    data["y4"] += 2 * effect * random.normal(size=40)
    model = "f =~ y1 + y2 + y3 + y4; y1 ~~ a*y1; y2 ~~ b*y2; y3 ~~ c*y3; y4 ~~ d*y4"
    return model, data, {}, "a == b; a == c; a == d"


def two_groups(random, effect):
    group, x = np.arange(50) % 2, random.normal(size=(2, 50))
    factor = (0.4 + 2 * effect * group) * x[0] + 0.3 * x[1] + random.normal(size=50)
    data = items(random, factor, "y", [1, 0.8, 0.8]).assign(u=x[0], v=x[1], g=group)
    model = "f =~ y1 + y2 + y3; f ~ c(a1, a2)*u + c(b1, b2)*v"
    return model, data, {"group": "g", "group_equal": "loadings"}, "a1 == a2; b1 == b2"


def classes(random, effect):
    cluster, (u, v, rest) = np.repeat(np.arange(15), 6), random.normal(size=(3, 15))
    y = (effect * u + 0.5 * rest)[cluster] + random.normal(size=90)
    data = pd.DataFrame({"y": y, "u": u[cluster], "v": v[cluster], "class": cluster})
    return "level: 1\n y ~~ y\nlevel: 2\n y ~ a*u + b*v", data, {"cluster": "class"}, "a == 0; b == 0"


def clinics(random, effect):
    cluster, (u, v, w, rest) = np.repeat(np.arange(12), 10), random.normal(size=(4, 12))
    y = (2 * effect * u + rest)[cluster] + random.normal(size=120)
    data = pd.DataFrame({"y": y, "u": u[cluster], "v": v[cluster], "w": w[cluster], "clinic": cluster})
    return "y ~ a*u + b*v + c*w", data, {"cluster": "clinic"}, "a == 0; b == 0; c == 0"


def ordinal_items(random, effect):
    u, v = random.normal(size=(2, 60))
    responses = items(random, effect * u + random.normal(size=60), "y", [0.8, 0.7, 0.7, 0.6])
    data = responses.apply(np.digitize, bins=[-0.8, 0, 0.8]).assign(u=u, v=v)
    return "f =~ y1 + y2 + y3 + y4; f ~ a*u + b*v", data, {"ordered": list(responses)}, "a == 0; b == 0"


DESIGNS = (
    sites,
    unequal_sites,
    five_slopes,
    trial,
    equal_loadings,
    equal_variances,
    two_groups,
    classes,
    clinics,
    ordinal_items,
)


def rejection_rate(design, effect, count, small_sample):
    """Among the fits that converge."""
    rejections = []
    for seed in range(count):
        model, data, options, hypothesis = design(np.random.default_rng(seed), effect)
        fit = lavpy.sem(model, data, small_sample=small_sample, **options)
        if fit.converged:
            rejections.append(fit.wald_test(hypothesis).pvalue < 0.05)
    return np.mean(rejections)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lavpy.LavpyWarning)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    print(f"{'':16} {'true: plain':>12} {'switch':>7} {'false: plain':>13} {'switch':>7}")
    for design in DESIGNS:
        rates = [rejection_rate(design, effect, count, switch) for effect in (0.0, 0.5) for switch in (False, True)]
        print("{:16} {:12.1%} {:7.1%} {:13.1%} {:7.1%}".format(design.__name__, *rates), flush=True)
