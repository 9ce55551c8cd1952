"""The paper's six filters as printed, in its own conventions: the oracle for the package's.

A maps reference to body. Nothing here is shared with the package.
"""

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

I3, O3 = np.eye(3), np.zeros((3, 3))
ERROR_STATES = {
    "mekf": "body",
    "imekf": "body",
    "gekf": "right",
    "igekf": "right",
    "mekf_ref": "reference",
    "qriekf": "left",
}


def skew(v):
    return np.array([[0.0, -v[2], v[1]], [v[2], 0.0, -v[0]], [-v[1], v[0], 0.0]])


def attitude_matrix(vector):
    """A of a rotation vector: I − [v×] to first order, as in (10)."""
    return Rotation.from_rotvec(vector).as_matrix().T


def process_matrices(variant, a, bias, gyro):
    """F and G: (11), (16), (28), and (25) with the measured rate in its lower left block."""
    rate, b = gyro - bias, skew(bias)
    f, g = {
        "body": ([[-skew(rate), -I3], [O3, O3]], [[-I3, O3], [O3, I3]]),
        "reference": ([[O3, -a.T], [O3, O3]], [[-a.T, O3], [O3, I3]]),
        "right": ([[-skew(gyro), -I3], [b @ skew(gyro), b]], [[-I3, O3], [b, I3]]),
        "left": ([[O3, -I3], [O3, skew(a.T @ rate)]], [[-a.T, O3], [O3, a.T]]),
    }[ERROR_STATES[variant]]
    return np.block(f), np.block(g)


def observation(variant, a, measured, reference):
    """H and the innovation: (12), (13), or (19) with (20)."""
    if variant in ("mekf_ref", "qriekf"):
        return np.hstack([skew(reference), O3]), a.T @ measured - reference
    vector = measured if variant in ("imekf", "igekf") else a @ reference
    return np.hstack([skew(vector), O3]), measured - a @ reference


def retract(variant, a, bias, step):
    """(29) and (31) to (33)."""
    turn, change, kind = step[:3], step[3:], ERROR_STATES[variant]
    if kind == "right":
        change = change + np.cross(bias, turn)
    if kind == "left":
        change = a @ change
    turned = attitude_matrix(turn) @ a if kind in ("body", "right") else a @ attitude_matrix(turn)
    return turned, bias + change


def error_state(variant, a, bias, true_a, true_bias):
    """(9), (14), (23) and (26), without linearising."""
    kind = ERROR_STATES[variant]
    error = true_a @ a.T if kind in ("body", "right") else a.T @ true_a
    bias_error = {"right": true_bias - error @ bias, "left": a.T @ (true_bias - bias)}.get(
        kind, true_bias - bias
    )
    return np.r_[Rotation.from_matrix(error.T).as_rotvec(), bias_error]


def propagate(variant, a, bias, covariance, gyro, dt, noise):
    """Table 1, by Van Loan's method with F and G taken at the middle of the step."""
    half = attitude_matrix(0.5 * dt * (gyro - bias))
    f, g = process_matrices(variant, half @ a, bias, gyro)
    both = expm(dt * np.block([[-f, g @ noise @ g.T], [np.zeros((6, 6)), f.T]]))
    transition = both[6:, 6:].T
    return half @ half @ a, transition @ covariance @ transition.T + transition @ both[:6, 6:]


def update(variant, a, bias, covariance, observations):
    """One stacked update of (measured, reference, stddev) triples."""
    rows = [observation(variant, a, measured, reference) for measured, reference, _ in observations]
    h, innovation = np.vstack([row[0] for row in rows]), np.hstack([row[1] for row in rows])
    noise = np.diag(np.repeat([stddev**2 for _, _, stddev in observations], 3))
    gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + noise)
    keep = np.eye(6) - gain @ h
    covariance = keep @ covariance @ keep.T + gain @ noise @ gain.T
    return *retract(variant, a, bias, gain @ innovation), covariance
