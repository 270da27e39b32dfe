"""ROS 1 and ROS 2 bags: three containers that hold serialised messages, and the decoding of those."""
