"""The safety filter guards a drone over DDS."""

import time

import numpy as np
from geometry_msgs.msg import Twist, Vector3
from nav_msgs.msg import Odometry
from std_srvs.srv import SetBool
from support.plants import Drone, Loop

PLACE = [f"pose.pose.position.{axis}" for axis in "xyz"]
SPEED = [f"twist.twist.linear.{axis}" for axis in "xyz"]


def test_a_drone_is_kept_inside_its_fence_and_rests_when_its_controller_dies(peer):
    drone, places, random = Drone(), [], np.random.default_rng(0)
    orders = {"goal": None, "clock": time.monotonic(), "dither": 1.0}
    heard = peer.collect(Twist, "cmd_vel", lambda message: [message.linear.x, message.linear.y, message.linear.z])

    def fly():
        orders["clock"], before = time.monotonic(), orders["clock"]
        drone.step(np.array(heard[-1] if heard else [0.0] * 3), min(orders["clock"] - before, 0.2))
        places.append(drone.state[0])
        message, (x, y, z, *speed) = Odometry(), drone.measure().tolist()
        message.header.stamp = peer.node.get_clock().now().to_msg()
        position = message.pose.pose.position
        position.x, position.y, position.z = x, y, z
        message.twist.twist.linear = Vector3(**dict(zip("xyz", speed, strict=True)))
        return message

    def steer():
        if orders["goal"] is not None:
            wanted = drone.control(orders["goal"], None, orders["dither"] * random.normal(size=3)).clip(-2.5, 2.5)
            publisher.publish(Twist(linear=Vector3(**dict(zip("xyz", wanted.tolist(), strict=True)))))

    publisher = peer.node.create_publisher(Twist, "cmd_vel_raw", 10)
    peer.repeat(Odometry, "odom", fly, rate=50.0)
    peer.node.create_timer(0.1, steer)
    fields = {"state.fields": PLACE + SPEED, "input.fields": [f"linear.{axis}" for axis in "xyz"]}
    peer.start({key: np.array(value).tolist() for key, value in (Loop(drone).parameters | fields).items()})
    assert peer.call(SetBool, "bypass_guard", data=True).success
    for orders["goal"] in random.uniform(-1.5, 1.5, (10, 3)):
        peer.idle(1.5)
    assert peer.call(SetBool, "bypass_guard", data=False).success

    orders.update(goal=np.array([8.0, 0, 0]), dither=0.0)
    peer.until(lambda: places[-1] > 2.3)
    peer.idle(3.0)
    peer.status(guard_action="correct")
    assert max(places) < 3.0

    orders["goal"] = np.array([-8.0, 0, 0])
    peer.until(lambda: places[-1] < 1.0)
    orders["goal"] = None
    peer.status(guard_cause="controller_silent")
    peer.idle(3.0)
    assert min(places) > -3.0 and abs(drone.state[3]) < 0.5
