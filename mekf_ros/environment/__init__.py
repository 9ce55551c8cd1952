"""The Earth, its field, the sun, orbits and frames: for the estimator and the simulators."""
