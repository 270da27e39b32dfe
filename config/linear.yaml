# Any system whose state and input are numeric fields of messages. This one is the five-state example, published as
# two std_msgs/Float64MultiArray. `ccg-monitor inspect LOG` lists the fields of your own messages.
# ROS wants all numbers of a list written alike, so give each a decimal point, and quote names.
/**/ccg_monitor: # with and without a namespace
  ros__parameters:
    model: linear
    period: 0.05 # seconds per model step; best the system's own
    horizon: 0.5
    window: 15.0 # seconds of data to learn from

    state:
      topic: state
      fields: ["data[0]", "data[1]", "data[2]", "data[3]", "data[4]"]
      # angles: ["data[2]"] # those that wrap at pi
    input:
      topic: input
      fields: ["data[0]"]
      lower: [0.0] # what the plant accepts
      upper: [20.0]

    limits: # one number per state field; .inf for none
      lower: [-.inf, -.inf, 0.0, -.inf, 0.0]
      upper: [.inf, .inf, 8.0, .inf, 7.0]
      # normals: [1.0, 1.0, 0.0, 0.0, 0.0] # half-spaces: normal . state <= offset
      # offsets: [4.0]

    # keep_out: # balls, or boxes with lower and upper, in any of the fields
    #   resonance: {fields: ["data[0]", "data[1]"], center: [-2.0, 3.0], radius: 0.3}

    guard: # sends the nearest input after which the limits can still be kept
      enabled: false
      method: nearest
      topic: input_raw # point the controller here; what passes goes out on input.topic

    future:
      policy: hold # the last input goes on; or any input within bounds:
      # policy: bounds
      # lower: [9.75]
      # upper: [10.25]

    # noise: # estimated unless you know it
    #   kind: mixed
    #   bound: [1.0e-4]
    #   sigma: [6.0e-4]

    markers:
      fields: ["data[2]", "data[4]"] # drawn as x and y; a third would be z
