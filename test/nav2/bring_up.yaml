# A warehouse cart. Made up for the tests, in the form of a recent Nav2 bring-up.
controller_server:
  ros__parameters:
    odom_topic: odometry/filtered
velocity_smoother:
  ros__parameters:
    smoothing_frequency: 40.0
global_costmap:
  global_costmap:
    ros__parameters:
      robot_radius: 0.9
local_costmap:
  local_costmap:
    ros__parameters:
      footprint: "[ [0.45, 0.25], [0.45, -0.25], [-0.35, -0.25], [-0.35, 0.25] ]"
      robot_radius: 0.5
      plugins: ["marks", "halo"]
      marks:
        observation_sources: nose eye
        nose: {topic: <robot_namespace>/nose/scan, data_type: LaserScan}
        eye: {topic: eye/points, data_type: PointCloud2, max_obstacle_height: 1.4}
collision_monitor:
  ros__parameters:
    base_frame_id: cart
    cmd_vel_in_topic: wish
    cmd_vel_out_topic: wheels/cmd_vel
    state_topic: brake_state
    transform_tolerance: 0.3
    source_timeout: 0.7
    stop_pub_timeout: 3.0
    polygons: [Bumper, Aisle, Ring, Fields, Ahead]
    Bumper:
      type: polygon
      action_type: stop
      points: "[[0.6, 0.3], [0.6, -0.3], [0.45, -0.3], [0.45, 0.3]]"
      min_points: 2
      release_consecutive_points: 10
      sources_names: [nose]
    Aisle:
      type: polygon
      action_type: slowdown
      points: [1.2, 0.5, 1.2, -0.5, -0.6, -0.5, -0.6, 0.5]
      max_points: 7
      slowdown_ratio: 0.35
      enabled: False
    Ring:
      type: circle
      action_type: limit
      radius: 1.75
      linear_limit: 0.6
    Fields:
      type: velocity_polygon
      action_type: stop
      holonomic: true
      velocity_polygons: [quick, any]
      quick:
        points: "[[1.5, 0.3], [1.5, -0.3], [0.0, -0.3], [0.0, 0.3]]"
        linear_min: 0.8
        linear_max: 2.0
        theta_min: -0.7
        theta_max: 0.7
        direction_start_angle: -0.4
        direction_end_angle: 0.4
      any:
        points: "[[0.5, 0.3], [0.5, -0.3], [-0.4, -0.3], [-0.4, 0.3]]"
        linear_min: 0.0
        linear_max: 2.0
        theta_min: -3.0
        theta_max: 3.0
    Ahead:
      type: polygon
      action_type: approach
      time_before_collision: 1.5
    Spare:
      type: circle
    observation_sources: [nose, eye, costs, tracker]
    nose:
      topic: nose/scan
    eye:
      type: pointcloud
      topic: eye/points
      max_height: 1.3
      source_timeout: 0.4
    costs:
      type: costmap
      topic: local_costmap/costmap_raw
      cost_threshold: 254
    tracker:
      type: polygon
      topic: people
