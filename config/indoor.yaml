# A differential drive indoors: mekf and one robot_localization EKF give odom -> base_link.
#
# It needs the IMU on imu/data_raw, the wheels' own odometry on wheel/odometry, and the IMU's
# frame joined to base_link on /tf_static. Turn off the wheel driver's own odom transform.
# Copy this file, and run each of these in a terminal of its own:
#
#   ros2 run mekf_ros mekf_node --ros-args --params-file indoor.yaml \
#     -r aiding/odometry:=wheel/odometry
#   ros2 run robot_localization ekf_node --ros-args --params-file indoor.yaml

mekf:
  ros__parameters:
    platform: wheeled
    # robot_localization subtracts Euler angles, which fails for an IMU on its side or on end.
    output_frame: base_link
    # odom needs no north, and a building bends the field.
    use_mag: false
    # Keeps what was learnt of the sensors, so that a restart in motion has the gyro's bias at once.
    calibration_file: ~/.ros/imu_calibration.yaml
    save_calibration_on_exit: true

ekf_filter_node:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true  # false also fuses roll and pitch, for slopes
    base_link_frame: base_link
    world_frame: odom

    # The wheels' yaw rate bridges a restart of the IMU's driver or of mekf. State its variance
    # in their driver (about 0.01): at 0 it would outweigh the gyro.
    odom0: wheel/odometry
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,  # velocity
                   false, false, true,   # angular velocity
                   false, false, false]
    odom0_queue_size: 20

    # Yaw comes from the rate, which has its bias removed. Do not fuse the yaw itself: it starts
    # at 0 again when mekf does.
    imu0: imu/data_relative
    imu0_config: [false, false, false,
                  true,  true,  false,  # roll, pitch, yaw
                  false, false, false,
                  true,  true,  true,   # angular velocity
                  false, false, false]
    imu0_queue_size: 50

    # robot_localization's usual values, in full: 3.6.0 takes a missing matrix as zero, and
    # earlier versions take no bare diagonal.
    process_noise_covariance: [
      0.05, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.05, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.06, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.03, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.03, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.06, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.025, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.025, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.04, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.01, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.01, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.02, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.01, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.01, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.015]
