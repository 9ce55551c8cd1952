# A satellite's raw MEMS gyro, magnetometer and coarse sun sensor: see docs/cubesat.md.
# It needs no tuning. docs/parameters.md lists the rest.
/**:
  ros__parameters:
    mode: spacecraft
    # The two lines of a TLE, or the path of a file of TLEs or OMMs. Stamps are then Unix time.
    # Without it, references come from aiding/fix, or on sun/reference and imu/mag_reference.
    # tle: my_satellite.tle

    learn_mag_bias: true
    self_calibrate: true
    gyro_sampling: instant  # or mean, for a gyro that integrates between its samples

    initial_bias_stddev: 0.05  # rad/s
    gyro_scale_stddev: 0.01

    # The least noise to expect: more is taken from the data.
    gyro_noise_density: 1.0e-05  # rad/sqrt(s)
    gyro_bias_random_walk: 1.0e-06  # rad/s/sqrt(s)
    sun_stddev: 0.002  # rad
    mag_stddev: 0.002  # rad
