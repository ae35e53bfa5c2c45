"""A noise source whose supply passes through a line of a switch box."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ....formats import Count, Text
from ...link import Link
from ...options import Line, NoiseSourceOptions
from ...roles import Identity
from ..base import Driver
from ..switching.hp_11713a import SWITCH_SETTLE_S, HP11713ASwitches
from ..switching.keysight_11713 import Bank, Coil, Keysight11713Switches
from ..switching.minicircuits import MiniCircuitsSwitches, SwitchModel

_BOXES = {
    "keysight-11713": Keysight11713Switches,
    "hp-11713a": HP11713ASwitches,
    "minicircuits-rc": MiniCircuitsSwitches,
}
_BOX_KEYS = {"model": "model", "coil_v": "coil", "bank": "bank", "password_env": "password_env"}


class Relay(Driver):
    """Drives its one line through the box's own driver, and leaves the others alone."""

    class Options(NoiseSourceOptions):
        box: Literal["keysight-11713", "hp-11713a", "minicircuits-rc"]
        switch: Text
        on_position: Annotated[Count, Field(ge=1, le=2)] = 2
        model: SwitchModel | None = None
        coil_v: Coil | None = None
        bank: Bank | None = None
        password_env: Line | None = None

        @model_validator(mode="after")
        def _check_box(self) -> Self:
            fields = _BOXES[self.box].Options.model_fields
            for name, key in _BOX_KEYS.items():
                given = getattr(self, name) is not None
                if given and name not in fields:
                    raise ValueError(f"the box {self.box} takes no `{key}`: leave it out")
                if not given and name in fields and fields[name].is_required():
                    raise ValueError(f"the box {self.box} needs `{key}`")
            lines = [name for name, each in self.box_options().positions().items() if len(each) == 2]
            if self.switch not in lines:
                valid = ", ".join(lines) or "none"
                raise ValueError(f"`switch` must be one of the box's two-position switches: {valid}")
            if self.box == "hp-11713a" and "settle_s" not in self.model_fields_set:
                object.__setattr__(self, "settle_s", SWITCH_SETTLE_S)  # the model is frozen
            return self

        def box_options(self) -> Any:
            """The same keys, as the box's driver takes them."""
            options = _BOXES[self.box].Options
            values = {
                name: value for name, value in self if name in options.model_fields and value is not None
            }
            return options.model_construct(**values)

    config: Options

    def __init__(self, link: Link, options: Options) -> None:
        super().__init__(link, options)
        if options.switch not in self._box.read_positions():
            self.make_safe()  # the only way to know the state of a box that cannot be asked

    @classmethod
    def address_mistake(cls, options: Any, visa_library: str) -> str | None:
        """As for the box."""
        return _BOXES[options.box].address_mistake(options, visa_library)

    def identify(self) -> Identity:
        """The box's identity, since a noise diode has none to give."""
        self._box = _BOXES[self.config.box](self.link, self.config.box_options())
        return self._box.identity

    def set_on(self, on: bool) -> None:
        """Move the relay."""
        self._box.set_position(self.config.switch, self._position(on))
        self.settle()

    def is_on(self) -> bool:
        """Whether the relay is in its on position."""
        return self._box.read_positions()[self.config.switch] == self.config.on_position

    def make_safe(self) -> None:
        """Move the relay to off."""
        if isinstance(self._box, Keysight11713Switches):
            self._box.protect_coils_if_failed()
        self.link.write_if_failed(self._box.command(self.config.switch, self._position(False)))
        self.set_on(False)
        if isinstance(self._box, HP11713ASwitches):
            self.link.check_accepted()

    def _position(self, on: bool) -> int:
        return self.config.on_position if on else 3 - self.config.on_position
