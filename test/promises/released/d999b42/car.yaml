# Alignment of a navigation-grade IMU in a parked vehicle: north is found from the Earth's turn.
# The output is sensor to ENU, with true north. docs/parameters.md lists the rest.
/**:
  ros__parameters:
    mode: alignment
    variant: mekf_ref
    # For the paper's filter exactly: given, and false.
    initialization: auto
    recovery: true
    initial_orientation_stddev: 3.141592653589793  # 180 deg; used by `given`

    # Set your site for a live IMU. A value here overrides the one that a recording states.
    # latitude_deg: 34.246048
    # altitude: 380.0

    alignment_window: 10.0  # s
    gravity_stddev: 0.001  # rad: the sway's speed divided by g times the window

    # A parked vehicle shows too little of the gyro bias, so there is no bias state.
    initial_bias_stddev: 0.0
    gyro_bias_random_walk: 0.0
    gyro_noise_density: 1.0e-6  # rad/sqrt(s)
