"""Users' drivers may derive from built-in ones by the paths of the first release, which had no folders."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_RELEASED = {
    "accessories": ("lakeshore",),
    "scopes": ("infiniivision", "red_pitaya", "rigol_ds1000z"),
    "sources": ("aimtti_pl", "relay", "scpi_generator"),
    "switching": ("hp_11713a", "keysight_11713", "minicircuits", "step_attenuators"),
    "voltmeters": ("hp_8508a", "keysight_pna"),
}
_MOVED = {
    f"{__package__}.{module}": f"{__package__}.{folder}.{module}"
    for folder, modules in _RELEASED.items()
    for module in modules
}


class FormerPaths(MetaPathFinder, Loader):
    """Answers an import of a former path with the module itself, so that there is one copy of each class."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MOVED[module.__name__])
