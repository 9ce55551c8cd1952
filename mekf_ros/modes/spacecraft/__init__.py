"""A gyro in orbit."""
