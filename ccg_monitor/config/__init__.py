"""The parameters that the node and the replay share."""

from ccg_monitor.config.root import PARAMETERS, Config, definition
from ccg_monitor.config.schema import Parameter

__all__ = ["PARAMETERS", "Config", "Parameter", "definition"]
