# A differential drive with GNSS, as in Nav2's GPS tutorial: one robot_localization EKF gives
# odom -> base_link, and a second, with navsat_transform, gives map -> odom. map has x east.
#
# It needs the IMU on imu/data_raw, the wheels' own odometry on wheel/odometry, the receiver on
# gps/fix, and their frames joined to base_link on /tf_static. North comes from imu/mag, from
# gps/fix_velocity or from both; drop the remap of a topic that you lack. Turn off the wheel
# driver's own odom transform. Copy this file, and run each of these in a terminal of its own:
#
#   ros2 run mekf_ros mekf_node --ros-args --params-file outdoor.yaml \
#     -r aiding/odometry:=wheel/odometry -r aiding/fix:=gps/fix -r aiding/velocity:=gps/fix_velocity
#   ros2 run robot_localization ekf_node --ros-args --params-file outdoor.yaml \
#     -r __node:=ekf_filter_node_odom -r odometry/filtered:=odometry/local
#   ros2 run robot_localization ekf_node --ros-args --params-file outdoor.yaml \
#     -r __node:=ekf_filter_node_map -r odometry/filtered:=odometry/global
#   ros2 topic echo --once imu/heading sensor_msgs/msg/Imu && \
#     ros2 run robot_localization navsat_transform_node --ros-args --params-file outdoor.yaml \
#     -r odometry/filtered:=odometry/global
#
# The last waits until north is known. Drive a few metres and a turn; then map is ready.

mekf:
  ros__parameters:
    platform: wheeled
    # robot_localization subtracts Euler angles, which fails for an IMU on its side or on end.
    output_frame: base_link
    # False if there is no magnetometer. Leave declination unset: the fix gives it.
    use_mag: true
    # The yaw σ under which imu/heading is published: 2°. Raise it if that topic stays silent.
    heading_threshold: 0.035
    # Keeps what was learnt of the sensors, so that a restart in motion has the gyro's bias at once.
    calibration_file: ~/.ros/imu_calibration.yaml
    save_calibration_on_exit: true

ekf_filter_node_odom:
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

ekf_filter_node_map:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true  # false also fuses roll and pitch, for slopes
    base_link_frame: base_link
    world_frame: map

    odom0: wheel/odometry
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,  # velocity
                   false, false, true,   # angular velocity
                   false, false, false]
    odom0_queue_size: 20

    odom1: odometry/gps
    odom1_config: [true,  true,  false,  # x, y, z
                   false, false, false,
                   false, false, false,
                   false, false, false,
                   false, false, false]
    odom1_queue_size: 10

    imu0: imu/data_relative
    imu0_config: [false, false, false,
                  true,  true,  false,  # roll, pitch, yaw
                  false, false, false,
                  true,  true,  true,   # angular velocity
                  false, false, false]
    imu0_queue_size: 50

    # Silent while north is unknown, as after a restart. The rates then carry the yaw.
    imu1: imu/heading
    imu1_config: [false, false, false,
                  false, false, true,   # roll, pitch, yaw
                  false, false, false,
                  false, false, false,
                  false, false, false]
    imu1_queue_size: 50

    # The yaw (sixth row) starts unknown, and then drifts only as a gyro does.
    initial_estimate_covariance: [
      1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 10.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]
    process_noise_covariance: [
      1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.06, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.03, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.03, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 1.0e-4, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.025, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.025, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.04, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.01, 0.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.01, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.02, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.01, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.01, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.015]

navsat_transform_node:
  ros__parameters:
    frequency: 30.0
    # Take imu/heading through the map EKF. Read directly, its first message could be latched
    # before that EKF has turned to it, which would leave map turned for good.
    use_odometry_yaw: true
    # mekf's north is already true, and its yaw is 0 to the east.
    magnetic_declination_radians: 0.0
    yaw_offset: 0.0
    zero_altitude: true
    broadcast_cartesian_transform: true
