"""Blocks of the state beyond attitude and gyro bias: their priors, and their prediction."""
