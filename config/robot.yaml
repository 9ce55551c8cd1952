# A MEMS IMU on a robot, with or without a magnetometer. These are the node's defaults, and
# they need no tuning: the filter measures its sensors' noise. docs/parameters.md lists the rest.
# For robot_localization, start from indoor.yaml or outdoor.yaml instead.
/**:
  ros__parameters:
    mode: robot
    variant: mekf_ref

    # Without a magnetometer, set this to false: yaw then counts from the start.
    use_mag: true
    # enu (REP-103: yaw 0 is east), nwu or ned.
    world_frame: enu
    # Radians, subtracted from yaw to turn magnetic north into true north. Unless it is set, a
    # fix on aiding/fix supplies it. Wheels and GNSS velocity are in docs/vehicles.md.
    # declination: 0.0

    # Hard iron is learnt as the robot turns. The service ~/save_calibration keeps it in this file
    # for the next start, with what was learnt of the gyro and the accelerometer.
    learn_mag_bias: true
    # calibration_file: ~/.ros/imu_calibration.yaml
    # Hard iron that is known, in tesla. `mekf calibrate` fits it, and mag_soft_iron with it.
    mag_bias_x: 0.0
    mag_bias_y: 0.0
    mag_bias_z: 0.0

    # For drivers that depart from REP-145: deg/s, g.
    gyro_unit: rad/s
    # accel_unit: m/s^2  # left unset, g is noticed
    # For drivers whose stamps are unusable: the sample period in seconds.
    constant_dt: 0.0

    # Leave TF off if the IMU's link already has a parent, as it does on most robots.
    publish_tf: false
    fixed_frame: odom
