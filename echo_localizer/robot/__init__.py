"""The robot's own frames and odometry. Messages of rclpy and of rosbags serve alike."""
