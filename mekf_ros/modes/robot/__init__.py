"""Robot mode: a MEMS IMU on a body that moves. docs/robot.md states its equations."""
