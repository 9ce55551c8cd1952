# From `mekf calibrate`: corrected = mag_soft_iron @ (reading - mag_bias).
# hard iron  [-2.463e-05, -4.332e-05, -5.181e-06] T
# field      4.833e-05 T
# residual   30.43% before, 0.87% after (RMS change of the field's strength)
# coverage   92% of all directions
# outliers   0.0% of 2431 readings looked at
/**:
  ros__parameters:
    mag_bias_x: -2.462603e-05
    mag_bias_y: -4.332267e-05
    mag_bias_z: -5.180656e-06
    mag_soft_iron: [0.7807303, 0.0493556, 0.063871, 0.0493556, 1.2413503, 0.0998177,
      0.063871, 0.0998177, 1.0470556]
