"""A magnetometer's hard and soft iron, from a recording of it being turned."""
