# An example for robot_localization: its filter fuses wheel odometry with the echoes' pose and broadcasts map -> odom.
# Start the localizer with odom_frame:=odom publish_tf:=false, so that odom keeps one parent. Then:
#   ros2 run robot_localization ekf_node --ros-args --params-file ekf.yaml
# The wheel driver, or a second filter, goes on broadcasting odom -> base_link.
/**:
  ros__parameters:
    frequency: 30.0
    two_d_mode: false
    publish_tf: true
    map_frame: map
    odom_frame: odom
    base_link_frame: base_link
    world_frame: map

    # A pose bears the time of its burst and comes 0.1 to 0.2 s later, so the filter must be able to go back.
    smooth_lagged_data: true
    history_length: 1.5

    odom0: odom
    odom0_config: [false, false, false,  # x, y, z
                   false, false, false,  # roll, pitch, yaw
                   true, true, true,     # their velocities: x, y, z
                   false, false, true,   # roll, pitch, yaw
                   false, false, false]  # accelerations

    # No rejection threshold: after the robot is carried off, the pose that jumps is the right one.
    pose0: echo_localizer/pose_with_covariance
    pose0_config: [true, true, true,
                   true, true, true,
                   false, false, false,
                   false, false, false,
                   false, false, false]
    pose0_differential: false
    pose0_queue_size: 10
