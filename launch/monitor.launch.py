"""The monitor, and RViz if asked for."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", default_value="", description="Parameter file. Empty: the defaults."),
            DeclareLaunchArgument("namespace", default_value="", description="Namespace of the node and its topics."),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="",
                description="true to follow /clock. Empty: as the file says, or false.",
            ),
            DeclareLaunchArgument(
                "namespaced_tf",
                default_value="false",
                description="true to read tf and tf_static inside the namespace, as Nav2's bring-up does.",
            ),
            DeclareLaunchArgument("rviz", default_value="false", description="true to start RViz as well."),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context):
    files, clock = [], []
    if name := LaunchConfiguration("params_file").perform(context):
        files = [Path(name).expanduser()]
        if not files[0].is_file():  # launch would only warn, and run the monitor without the robot's footprint
            raise RuntimeError(f"params_file {name} does not exist")
    if LaunchConfiguration("use_sim_time").perform(context):
        clock = [{"use_sim_time": IfCondition(LaunchConfiguration("use_sim_time")).evaluate(context)}]
    namespace = LaunchConfiguration("namespace")
    inside = IfCondition(LaunchConfiguration("namespaced_tf")).evaluate(context)
    remappings = [("/tf", "tf"), ("/tf_static", "tf_static")] if inside else []
    view = Path(get_package_share_directory("ccg_monitor")) / "config" / "monitor.rviz"
    return [
        Node(
            package="ccg_monitor",
            executable="monitor",
            namespace=namespace,
            parameters=[*files, *clock],
            remappings=remappings,
            additional_env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            output="screen",
        ),
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=namespace,
            arguments=["-d", str(view)],
            parameters=clock,
            remappings=remappings,
            condition=IfCondition(LaunchConfiguration("rviz")),
        ),
    ]
