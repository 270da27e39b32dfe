# The node in the place of Nav2's collision monitor, with the topics of Nav2's bring-up. docs/nav2.md has the wiring.
# If you have tuned Nav2's file, start from `ccg-monitor import-nav2 nav2_params.yaml` instead.
/**/ccg_monitor:
  ros__parameters:
    guard:
      enabled: true
      topic: cmd_vel_smoothed # from the velocity smoother
      padding_per_speed: 0.15 # metres more for each m/s, so it passes close things slowly
      walker_padding: 0.4 # metres from whatever has been seen to walk, also once it stands
    input:
      topic: cmd_vel # to the base
    state:
      topic: odom
    scan:
      topic: scan

    path:
      topic: plan # the planner's path; the speed that it allows goes to the controller
    future:
      policy: path # the tube follows that path

    footprint:
      radius: 0.22 # metres; or the local costmap's string:
      # points: "[[0.3, 0.2], [0.3, -0.2], [-0.3, -0.2], [-0.3, 0.2]]"
      # topic: local_costmap/published_footprint # if the outline changes with the load

    # sources:
    #   camera: {topic: camera/points, min_height: 0.05, max_height: 0.6, min_range: 0.2}
    #   costmap: {topic: local_costmap/costmap_raw, timeout: 2.0}

    # zones: # the robot enters them already slowed
    #   canteen: {frame: map, slow: [4.0, -2.0, 9.0, -2.0, 9.0, 2.0, 4.0, 2.0], max_speed: 0.3}

    # journal:
    #   directory: "~/.ros/ccg_journal" # read it with `ccg-monitor events`

    # The guard keeps room to stop by itself. Add zones only where a rule demands them.
    # body_zones:
    #   bumper: {action: stop, points: "[[0.4, 0.2], [0.4, -0.2], [0.2, -0.2], [0.2, 0.2]]", speeds: [0.01, .inf]}
    #   people: {action: limit, radius: 1.0, max_speed: 0.3, max_turn_rate: 0.6, min_points: 3}

    # Without a saved model, the robot creeps for some seconds after each start and tests its brakes.
    # learning:
    #   file: "~/.ros/ccg_model.json" # loaded at the start, saved every minute

    nav2:
      state_topic: collision_monitor_state
      speed_limit_topic: speed_limit # which the controller server reads
      toggle_service: collision_monitor/toggle
    # node:
    #   autostart: false # if a lifecycle manager lists ccg_monitor
