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
      # What you know saves data: a position that integrates a velocity, and joints that do not couple.
      # rates: ["position[shoulder]", "velocity[shoulder]", "position[elbow]", "velocity[elbow]"]
      # groups: [0.0, 1.0, 2.0, 0.0, 1.0, 2.0] # with input.groups
    input:
      topic: forward_velocity_controller/commands # Float64MultiArray
      fields: ["data[0]", "data[1]", "data[2]"]
      lower: [-1.5, -1.5, -2.5] # what the joints accept, in rad/s
      upper: [1.5, 1.5, 2.5]
      # groups: [0.0, 1.0, 2.0]

    future:
      policy: learned # the tube also covers how the commands tend to change; `hold` assumes that the last one stays

    limits: # one number per state field: radians, then rad/s
      lower: [-2.9, -2.0, -2.9, -2.0, -2.0, -3.0]
      upper: [2.9, 2.0, 2.9, 2.0, 2.0, 3.0]

    # keep_out:
    #   column: {fields: ["position[shoulder]", "position[elbow]"], lower: [1.0, -.inf], upper: [1.4, -0.5]}

    guard: # sends the nearest command after which the arm can still be kept within all that
      enabled: false
      method: nearest
      topic: commands_raw # point the controller here; what passes goes out on input.topic

    markers:
      fields: ["position[shoulder]", "position[elbow]"]
