# What mekf_ros has learnt of the sensors. It starts from these values, and goes on.
/**:
  ros__parameters:
    initial_bias: [0.00497527, 0.00681916, -0.00254409]
    initial_gyro_errors: [0.000536502, 0.000319124, 0.000160838, 0.000233612, -0.000171869,
      -7.16882e-05, 9.40839e-05, -2.54215e-05, -0.000251723]
    initial_accel_bias: [-0.00702789, -0.00780158, -0.00289798]
    mag_bias_x: 9.756942e-06
    mag_bias_y: -1.393011e-07
    mag_bias_z: -1.988899e-05
