rosbag2_bagfile_information:
  version: 8
  storage_identifier: sqlite3
  duration:
    nanoseconds: 2000000000
  starting_time:
    nanoseconds_since_epoch: 0
  message_count: 75
  topics_with_message_count:
  - topic_metadata:
      name: /imu/mag_reference
      type: sensor_msgs/msg/MagneticField
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: ''
    message_count: 3
  - topic_metadata:
      name: /sun/reference
      type: geometry_msgs/msg/Vector3Stamped
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: ''
    message_count: 3
  - topic_metadata:
      name: /imu/mag
      type: sensor_msgs/msg/MagneticField
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: ''
    message_count: 3
  - topic_metadata:
      name: /sun/vector
      type: geometry_msgs/msg/Vector3Stamped
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: ''
    message_count: 3
  - topic_metadata:
      name: /truth/pose
      type: geometry_msgs/msg/PoseStamped
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: ''
    message_count: 21
  - topic_metadata:
      name: /truth/gyro_bias
      type: geometry_msgs/msg/Vector3Stamped
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: ''
    message_count: 21
  - topic_metadata:
      name: /imu/data_raw
      type: sensor_msgs/msg/Imu
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: ''
    message_count: 21
  compression_format: ''
  compression_mode: ''
  relative_file_paths:
  - spacecraft_bag_0.db3
  files:
  - path: spacecraft_bag_0.db3
    duration:
      nanoseconds: 2000000000
    starting_time:
      nanoseconds_since_epoch: 0
    message_count: 75
  custom_data: null
  ros_distro: mekf_ros
