# A differential-drive robot with odometry and a laser. Copy this file and change what differs on your robot.
# It serves the node and `ccg-monitor replay --config` alike. docs/reference.md lists every parameter.
# ROS wants all numbers of a list written alike, so give each a decimal point.
/**/ccg_monitor: # with and without a namespace
  ros__parameters:
    model: planar
    horizon: 1.0 # seconds to look ahead; make it longer than the robot takes to stop
    confidence: 0.99 # chance that one tube holds the true path throughout

    state:
      topic: odom # Odometry, PoseStamped or PoseWithCovarianceStamped
    input:
      topic: cmd_vel # what the base really receives: Twist or TwistStamped
      # silence: stop # if the base stops by itself once commands cease ...
      # timeout: 0.5 # ... after this many seconds

    future:
      policy: learned # the tube also covers how the commands tend to change; `hold` assumes that the last one stays

    footprint:
      radius: 0.2 # metres; or a polygon in the body frame:
      # points: [0.3, 0.2, -0.3, 0.2, -0.3, -0.2, 0.3, -0.2]
      # mask_inside: true # if the laser sees parts of the robot

    scan:
      topic: scan # "" turns it off
      timeout: 1.0
      # mount: [0.1, 0.0, 0.0] # x, y and yaw on the body, if tf does not have it

    # sources: # any number of further sensors and maps
    #   camera: {topic: camera/points, min_height: 0.05, max_height: 0.6}
    #   map: {topic: map}

    # zones: # polygons in the frame of the state
    #   stairs: {keep_out: [2.0, 1.0, 3.0, 1.0, 3.0, 2.0, 2.0, 2.0]}
    #   canteen: {frame: map, slow: [4.0, -2.0, 9.0, -2.0, 9.0, 2.0, 4.0, 2.0], max_speed: 0.3}
    #   floor: {keep_in: [-5.0, -5.0, 5.0, -5.0, 5.0, 5.0, -5.0, 5.0]}

    # learning:
    #   file: "~/.ros/ccg_model.json" # loaded at the start, saved every minute

    guard: # passes on only the commands from which the robot can still stop
      enabled: false
      topic: cmd_vel_raw # point the controller here; what passes goes out on input.topic
      padding_per_speed: 0.15 # metres more for each m/s, so it passes close things slowly
      walker_padding: 0.4 # metres from whatever has been seen to walk, also once it stands

    # journal:
    #   directory: "~/.ros/ccg_journal" # read it with `ccg-monitor events`
