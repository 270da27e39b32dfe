# The velocity of a PX4 multicopter, predicted from its setpoints. As it stands, this replays a ULog:
#   ccg-monitor replay flight.ulg --config config/px4_multicopter.yaml
#
# Live, source the px4_msgs that match the firmware, and change the topics:
# - The state is /fmu/out/vehicle_local_position. Newer firmware ends a name in its message's version, such as
#   /fmu/out/vehicle_local_position_v1. `ros2 topic list` shows it, and so does a hint on /diagnostics.
# - The uXRCE-DDS bridge does not export vehicle_local_position_setpoint. In offboard velocity control, read what your
#   own node sends: /fmu/in/trajectory_setpoint, with the fields ["velocity[0]", "velocity[1]", "velocity[2]"].
#   In other modes, add the setpoint to the publications in the firmware's dds_topics.yaml, and build it again.
/**/ccg_monitor:
  ros__parameters:
    model: linear

    state:
      topic: vehicle_local_position
      fields: ["vx", "vy", "vz"] # m/s north, east and down
    input:
      topic: vehicle_local_position_setpoint # NaN in manual modes, which gives unknown
      fields: ["vx", "vy", "vz"]
      lower: [-15.0, -15.0, -6.0] # the setpoints that it accepts
      upper: [15.0, 15.0, 4.0]

    future:
      policy: learned # the tube also covers how the setpoints tend to change; `hold` assumes that the last one stays

    limits: # a positive vz is a descent
      lower: [-12.0, -12.0, -5.0]
      upper: [12.0, 12.0, 3.0]

    guard: # for offboard control: corrects your node's setpoints, and publishes them on input.topic
      enabled: false
      method: nearest
      topic: trajectory_setpoint_raw

    markers:
      fields: ["vx", "vy", "vz"]
