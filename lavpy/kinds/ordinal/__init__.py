"""Thresholds, polychoric correlations and their sampling variance (Muthén 1984, Psychometrika 49, 115-132)."""
