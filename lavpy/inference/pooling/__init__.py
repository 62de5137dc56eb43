"""The fits of one model to several imputations, combined."""
