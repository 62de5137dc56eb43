"""A method is a discrepancy to minimize and, if asked for, a correction of that estimate's bias."""
