"""Work that repeats an estimator: the bootstrap, Monte Carlo and their parallel map."""
