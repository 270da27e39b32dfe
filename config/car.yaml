# A car-like robot that takes AckermannDriveStamped, at the size of a 1:10 racing car. The wheelbase is learned.
# ROS wants all numbers of a list written alike, so give each a decimal point, and quote names.
/**/ccg_monitor:
  ros__parameters:
    model: planar

    state:
      topic: odom # Odometry, PoseStamped or PoseWithCovarianceStamped
    input:
      topic: drive
      turn: steering # the turn input is an angle of the front wheels, not a rate
      # fields: ["linear.x", "angular.z"] # if a Twist carries the speed and the steering angle

    future:
      policy: learned # the tube also covers how the commands tend to change; `hold` assumes that the last one stays

    footprint: # from the middle of the rear axle, x forward
      points: [0.45, 0.15, -0.12, 0.15, -0.12, -0.15, 0.45, -0.15]
    scan:
      topic: scan
      # mount: [0.27, 0.0, 0.0] # x, y and yaw of the laser, if tf does not tell

    limits:
      speed: 6.0 # m/s
