"""Robot mode: a MEMS IMU on a body that moves. docs/robot-model.md states its equations."""
