"""Reading a rosbag2, and choosing among its topics."""
