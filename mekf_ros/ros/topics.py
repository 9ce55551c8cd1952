"""The names that the node, the player and the demo share."""

from mekf_ros.sensors.table import AIDING, BY_NAME

INPUTS = {sensor.name: sensor.topic for sensor in (BY_NAME["gyro"], *AIDING)}
IMU_OUT = "imu/data"
PLAYER_NAME = "mekf_player"

# Messages a topic may queue: 5 s at 1 kHz, to ride out a busy computer or a fast replay.
QUEUE_DEPTH = 5000
