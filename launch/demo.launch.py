"""The simulated robot, the monitor and RViz, kept apart from any real robot."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
)
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, SetParameter

from ccg_monitor.sim.isolation import isolate

NAMESPACE = "ccg_demo"


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("rviz", default_value="true", description="false to run without RViz."),
            DeclareLaunchArgument("guard", default_value="false", description="true to let the guard stop the robot."),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context):
    domain = isolate(context.environment)
    share = Path(get_package_share_directory("ccg_monitor"))
    guard = IfCondition(LaunchConfiguration("guard")).evaluate(context)
    return [
        LogInfo(msg=f"To listen in: ROS_DOMAIN_ID={domain} ros2 topic echo /{NAMESPACE}/ccg_monitor/status"),
        Node(
            package="ccg_monitor",
            executable="simulated_robot",
            namespace=NAMESPACE,
            parameters=[{"driver_topic": "cmd_vel_raw" if guard else "cmd_vel"}],
            output="screen",
        ),
        SetParameter(name="guard.enabled", value=guard),
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(share / "launch" / "monitor.launch.py")),
            launch_arguments={"namespace": NAMESPACE, "params_file": str(share / "config" / "diff_drive.yaml")}.items(),
        ),
    ]
