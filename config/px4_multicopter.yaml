# The velocity of a PX4 multicopter, predicted from its setpoints. As it stands, this replays a ULog:
#   ccg-monitor replay flight.ulg --config config/px4_multicopter.yaml
# Live, name the px4_msgs topics that your bridge publishes, such as /fmu/out/vehicle_local_position.
/**/ccg_monitor:
  ros__parameters:
    model: linear

    state:
      topic: vehicle_local_position
      fields: ["vx", "vy", "vz"] # m/s north, east and down
    input:
      topic: vehicle_local_position_setpoint # NaN in manual modes, which gives unknown
      fields: ["vx", "vy", "vz"]

    limits: # a positive vz is a descent
      lower: [-12.0, -12.0, -5.0]
      upper: [12.0, 12.0, 3.0]

    markers:
      fields: ["vx", "vy", "vz"]
