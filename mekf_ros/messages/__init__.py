"""What ROS messages hold and where, without ROS: for the node and for bags alike."""
