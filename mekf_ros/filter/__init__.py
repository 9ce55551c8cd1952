"""The maths: rotations, propagation, the variants and the Wahba solver."""
