"""rosbag2 and ROS 1 bags.

The library rosbags has no apt package, refuses a bag that was cut short, and keeps a ROS 1 bag's
whole index in memory. So the three containers are walked here, and sqlite3 is written here.
"""
