"""rosbag2 and ROS 1 bags.

rosbags writes them. It refuses a bag that was cut short and keeps a ROS 1 bag's whole index in
memory, so reading walks the three containers here.
"""
