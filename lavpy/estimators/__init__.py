"""The estimators: each turns a `Problem`, and the ML estimate if it corrects that, into an `Estimate`."""
