"""The node, its messages and the bag player: the only package that imports rclpy."""
