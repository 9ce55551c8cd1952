# Alignment of a navigation-grade IMU in a vehicle: north is found from the Earth's turn while it
# is parked, and held by the gyro while it drives. See docs/vehicles.md.
# The output is sensor to ENU, with true north. docs/parameters.md lists the rest.
/**:
  ros__parameters:
    mode: alignment
    variant: mekf_ref
    # For the paper's filter exactly: given, and false.
    initialization: auto
    recovery: true
    initial_orientation_stddev: 3.141592653589793  # 180 deg; used by `given`

    # Set your site for a live IMU, or remap aiding/fix to a GNSS receiver's fix. A value here
    # overrides the one that a recording states, and a fix overrides both.
    # latitude_deg: 34.246048
    # altitude: 380.0

    alignment_window: 10.0  # s
    gravity_stddev: 0.001  # rad: the sway's speed divided by g times the window

    # With wheels on aiding/odometry or GNSS on aiding/velocity, alignment goes on while driving.
    body_velocity_stddev: 0.05  # m/s
    world_velocity_stddev: 0.1  # m/s
    # vehicle_mounting: [0.0, 0.0, 0.0, 1.0]  # IMU from vehicle; unless set, taken from TF

    # A parked vehicle shows too little of the gyro bias, so there is no bias state. State the
    # gyro's bias in initial_bias_stddev if it is over 0.015 deg/h, for an honest yaw variance.
    initial_bias_stddev: 0.0
    gyro_bias_random_walk: 0.0
    gyro_noise_density: 1.0e-6  # rad/sqrt(s)
