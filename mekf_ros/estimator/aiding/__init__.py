"""The sources that correct the gyro, one a file."""
