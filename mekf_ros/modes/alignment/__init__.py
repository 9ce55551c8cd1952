"""A navigation-grade IMU in a parked vehicle."""
