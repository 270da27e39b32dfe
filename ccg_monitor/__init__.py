"""A safety monitor that learns the set of models that fit a robot's data, and the set library behind it.

Each name is imported on first use, so that the node can limit NumPy's threads before NumPy loads.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ccg_monitor.learning.learn import learn_model_set
    from ccg_monitor.learning.noise import BoundedNoise, GaussianNoise, MixedNoise, MixtureNoise
    from ccg_monitor.monitor.monitor import Monitor
    from ccg_monitor.reach.propagate import reach
    from ccg_monitor.sets import CCG, CMCG

__all__ = [
    "CCG",
    "CMCG",
    "BoundedNoise",
    "GaussianNoise",
    "MixedNoise",
    "MixtureNoise",
    "Monitor",
    "learn_model_set",
    "reach",
]

_HOMES = {
    "CCG": "sets",
    "CMCG": "sets",
    "Monitor": "monitor.monitor",
    "learn_model_set": "learning.learn",
    "reach": "reach.propagate",
}

# The function `reach` shares its name with a subpackage, which Python binds here when it is first imported.
# Import it now, while nothing can be overwritten, and drop that binding.
import_module(f"{__name__}.reach")
globals().pop("reach", None)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES.get(name, 'learning.noise')}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
