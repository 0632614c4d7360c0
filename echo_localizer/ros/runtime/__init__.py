"""What every node needs of rclpy: starting, spinning, parameters and messages."""
