rosbag2_bagfile_information:
  version: 8
  storage_identifier: sqlite3
  duration:
    nanoseconds: 400000000
  starting_time:
    nanoseconds_since_epoch: 0
  message_count: 144
  topics_with_message_count:
  - topic_metadata:
      name: /aiding/fix
      type: sensor_msgs/msg/NavSatFix
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: ''
    message_count: 1
  - topic_metadata:
      name: /imu/mag
      type: sensor_msgs/msg/MagneticField
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: ''
    message_count: 9
  - topic_metadata:
      name: /aiding/odometry
      type: nav_msgs/msg/Odometry
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: ''
    message_count: 9
  - topic_metadata:
      name: /aiding/velocity
      type: geometry_msgs/msg/TwistStamped
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: ''
    message_count: 2
  - topic_metadata:
      name: /truth/pose
      type: geometry_msgs/msg/PoseStamped
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: ''
    message_count: 41
  - topic_metadata:
      name: /truth/gyro_bias
      type: geometry_msgs/msg/Vector3Stamped
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: ''
    message_count: 41
  - topic_metadata:
      name: /imu/data_raw
      type: sensor_msgs/msg/Imu
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: ''
    message_count: 41
  compression_format: ''
  compression_mode: ''
  relative_file_paths:
  - bag_0.db3
  files:
  - path: bag_0.db3
    duration:
      nanoseconds: 400000000
    starting_time:
      nanoseconds_since_epoch: 0
    message_count: 144
  custom_data: null
  ros_distro: mekf_ros
