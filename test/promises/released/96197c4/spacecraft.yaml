# Gyro, sun sensor and magnetometer, with the noise and priors of the paper's first case.
# References come on sun/reference and imu/mag_reference. docs/parameters.md lists the rest.
/**:
  ros__parameters:
    mode: spacecraft
    # mekf, gekf, imekf, igekf, mekf_ref or qriekf: see docs/variants.md.
    variant: mekf_ref
    # For the paper's filter exactly: given, and false.
    initialization: auto
    recovery: true

    initial_orientation: [0.0, 0.0, 0.0, 1.0]  # used by `given`
    initial_orientation_stddev: 2.6179938779914944  # 150 deg
    initial_bias: [0.0, 0.0, 0.0]
    initial_bias_stddev: 9.69627362219072e-05  # 20 deg/h

    gyro_noise_density: 3.162277660168379e-07  # rad/sqrt(s)
    gyro_bias_random_walk: 3.1622776601683795e-10  # rad/s/sqrt(s)
    sun_stddev: 0.0175  # rad
    mag_stddev: 0.0873  # rad

    # Long enough for a fast replay, where a moment's delay is seconds of data.
    max_delay: 5.0
