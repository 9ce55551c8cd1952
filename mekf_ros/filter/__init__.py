"""The maths: rotations, propagation, the variants and the Wahba solver."""

VARIANTS = ("mekf", "gekf", "imekf", "igekf", "mekf_ref", "qriekf")  # see variants.py
