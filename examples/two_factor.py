"""The two-factor model of Jamil, Rosseel, Kemp and Kosmidis (2026), fitted to Bollen's 75 countries."""

import lavpy

MODEL = """
industry  =~ x1 + x2 + x3
democracy =~ y1 + y2 + y3
democracy ~ industry
"""

data = lavpy.datasets.political_democracy()
fit = lavpy.sem(MODEL, data, estimator="eRBM", meanstructure=True)
print(fit.summary(fit_measures=True, standardized=True))
