# From `mekf calibrate`: corrected = mag_soft_iron @ (reading - mag_bias).
# hard iron  [3.978e-09, -3.782e-09, -7.587e-08] T
# field      4.831e-05 T
# residual   1.05% before, 1.05% after (RMS change of the field's strength)
# coverage   54% of all directions
# outliers   0.0% of 2867 readings looked at
/**:
  ros__parameters:
    mag_bias_x: 3.978291e-09
    mag_bias_y: -3.781788e-09
    mag_bias_z: -7.587431e-08
    mag_soft_iron: [0.9984864, -0.0006808, -0.0001482, -0.0006808, 0.9996537, 0.0003146,
      -0.0001482, 0.0003146, 1.0018634]
