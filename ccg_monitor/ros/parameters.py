"""The monitor's configuration as ROS parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.parameter import Parameter

from ccg_monitor.config import Config, definition
from ccg_monitor.config.file import OF_ROS
from ccg_monitor.config.schema import allowed
from ccg_monitor.errors import InputError

NODE_NAME = "ccg_monitor"
LIST_TYPES = {"floats": Parameter.Type.DOUBLE_ARRAY, "strs": Parameter.Type.STRING_ARRAY}


class Parameters:
    """Declares every parameter on a node, and keeps ``config`` in step with them.

    ``apply`` is handed each new configuration and the keys that changed; it refuses it by raising ``InputError``.
    """

    def __init__(self, node: Any, arguments: Sequence[str], apply: Callable[[Config, list[str]], None]) -> None:
        self._node, self._apply = node, apply
        # No public call lists what was given but not declared, which is how a misspelt key is found.
        given = {key: parameter.value for key, parameter in node._parameter_overrides.items() if _is_ours(key)}
        for flag, path in pairwise(arguments):
            if flag == "--params-file":
                _check_heading(path, given, node.get_fully_qualified_name())
        self.config = Config.from_values(given)
        self._declaring = False
        self._declare_missing()
        node.add_on_set_parameters_callback(self._on_set)

    def _declare_missing(self) -> None:
        self._declaring = True
        try:
            for key, value in self.config.values().items():
                if not self._node.has_parameter(key):
                    self._declare(key, value)
        finally:
            self._declaring = False

    def _declare(self, key: str, value: Any) -> None:
        parameter = definition(key)
        constraints = allowed(parameter) + ("" if parameter.live else "; changes only while the node is unconfigured")
        # Dynamic typing lets an integer stand for a float; the types are checked by the configuration itself.
        descriptor = ParameterDescriptor(
            description=parameter.description, additional_constraints=constraints, dynamic_typing=True
        )
        value = list(value) if parameter.kind in LIST_TYPES else value
        self._node.declare_parameter(key, value, descriptor, ignore_override=True)
        if value == []:  # rclpy takes an empty list for one of bytes
            self._node.set_parameters([Parameter(key, LIST_TYPES[parameter.kind], [])])

    def _on_set(self, parameters: list[Any]) -> Any:
        values = {parameter.name: parameter.value for parameter in parameters if _is_ours(parameter.name)}
        if self._declaring or not values:
            return SetParametersResult(successful=True)
        try:
            if unset := [key for key, value in values.items() if value is None]:
                raise InputError(f"{unset[0]} cannot be unset; give it a value, or '' for an empty list")
            config = self.config.updated(values)
            self._apply(config, config.changes_from(self.config))
        except InputError as error:
            self._node.get_logger().warning(f"Refused: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        self.config = config
        self._declare_missing()
        return SetParametersResult(successful=True)


def _is_ours(key: str) -> bool:
    return key.split(".")[0] not in OF_ROS


def _check_heading(path: str, given: Mapping[str, object], node_name: str) -> None:
    """Refuse a file that is meant for a monitor but whose heading ROS does not match with this one."""
    try:
        document = yaml.load(Path(path).read_bytes(), yaml.BaseLoader)
    except (OSError, yaml.YAMLError):
        return  # ROS could read it, and that is what counts
    sections = {
        heading: {key.split(".")[0] for key in section["ros__parameters"] if _is_ours(key)}
        for heading, section in (document.items() if isinstance(document, dict) else ())
        if heading.split("/")[-1] == NODE_NAME and isinstance(section, dict) and "ros__parameters" in section
    }
    arrived = {key.split(".")[0] for key in given}
    if sections and not any(keys <= arrived for keys in sections.values()):
        raise InputError(
            f"ROS ignores the parameters under {next(iter(sections))!r} in {path}, because this node is {node_name}; "
            f"head them '/**/{node_name.split('/')[-1]}:'"
        )
