"""One short tumble, and a way to write it under any titles."""

import numpy as np
from scipy.spatial.transform import Rotation

G, DEG = 9.80665, np.degrees(1.0)
T = np.arange(300) / 100


def attitude(t):
    angles = [0.4 + 0.6 * np.sin(1.3 * t), 0.5 * np.sin(2.1 * t + 1), 0.7 * np.sin(1.7 * t + 2)]
    return Rotation.from_euler("ZYX", np.column_stack(angles))


def readings(t):
    """Gyro, accelerometer and field, in SI."""
    now = attitude(t)
    gyro = (attitude(t - 0.01).inv() * now).as_rotvec() / 0.01
    return gyro, now.inv().apply([0, 0, G]), now.inv().apply([0, 2e-5, -4e-5])


TRUTH = attitude(T)
GYRO, ACCEL, MAG = readings(T)
ROWS = np.arange(len(T))
UNIX = 1_700_000_000
NANOSECONDS = UNIX * 10**9 + ROWS * 10**7


def table(*parts, delimiter=",", above="", header=True):
    """Parts are (titles, values). In titles * is x, y, z; ^^ is X, Y, Z; and @ is 0, 1, 2."""
    titles, columns = [], []
    for title, values in parts:
        marks = [
            (mark, axes)
            for mark, axes in (("*", "xyz"), ("^^", "XYZ"), ("@", "012"))
            if mark in title
        ]
        names = [title.replace(mark, axis) for mark, axes in marks for axis in axes]
        titles += names or title.split("|")
        columns += np.reshape(values, (len(values), -1)).T.tolist()
    assert len(titles) == len(columns)
    rows = [titles] * header + [list(map(_cell, row)) for row in zip(*columns)]
    return above + "".join(delimiter.join(row) + "\n" for row in rows)


def _cell(value):
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def save(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def assert_is_the_tumble(samples, start=0.0):
    np.testing.assert_allclose(samples.t - start, T, rtol=0, atol=1e-6)
    np.testing.assert_allclose(samples.gyro, GYRO, atol=1e-9)
    np.testing.assert_allclose(samples.accel, ACCEL, atol=1e-4)
