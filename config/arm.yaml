# A three-joint arm under a ros2_control velocity controller. Add a field and a limit for each further joint.
# ROS wants all numbers of a list written alike, so give each a decimal point, and quote names.
/**/ccg_monitor:
  ros__parameters:
    model: linear
    horizon: 0.5

    state:
      topic: joint_states # a joint is picked by name, wherever it stands in the message
      fields:
        - "position[shoulder]"
        - "position[elbow]"
        - "position[wrist]"
        - "velocity[shoulder]"
        - "velocity[elbow]"
        - "velocity[wrist]"
      # angles: ["position[wrist]"] # joints that turn without end, and wrap at pi
    input:
      topic: forward_velocity_controller/commands # Float64MultiArray
      fields: ["data[0]", "data[1]", "data[2]"]

    future:
      policy: learned # the tube also covers how the commands tend to change; `hold` assumes that the last one stays

    limits: # one number per state field: radians, then rad/s
      lower: [-2.9, -2.0, -2.9, -2.0, -2.0, -3.0]
      upper: [2.9, 2.0, 2.9, 2.0, 2.0, 3.0]

    markers:
      fields: ["position[shoulder]", "position[elbow]"]
