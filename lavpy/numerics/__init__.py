"""The normal likelihood, its exact derivatives and the optimizers: arrays in, arrays out."""
