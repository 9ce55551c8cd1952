"""The names that the node, the player and the demo share."""

INPUTS = {  # by the estimator's name for the sensor
    "gyro": "imu/data_raw",
    "mag": "imu/mag",
    "sun": "sun/vector",
    "sun_reference": "sun/reference",
    "mag_reference": "imu/mag_reference",
}
IMU_OUT = "imu/data"

# Messages a topic may queue: 5 s at 1 kHz, to ride out a busy computer or a fast replay.
QUEUE_DEPTH = 5000
