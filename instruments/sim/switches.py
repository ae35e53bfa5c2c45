"""Where the switches' contacts are, which need not be where they were told to go."""

from .wiring import AT_POWER_ON


class Contacts:
    """The rack's switches, of which one may stick."""

    def __init__(self) -> None:
        self.positions = dict(AT_POWER_ON)
        self._driven = dict(AT_POWER_ON)
        self._sticky: str | None = None
        self._moves_left = 0

    def drive(self, switch: str, position: int) -> bool:
        """Whether the contacts moved."""
        self._driven[switch] = position
        if position == self.positions[switch] or (switch == self._sticky and not self._moves_left):
            return False
        if switch == self._sticky:
            self._moves_left -= 1
        self.positions[switch] = position
        return True

    def stick(self, switch: str, after_moves: int) -> None:
        """Contacts weld while closed, so a switch that connects nothing sticks at position 1."""
        self.release()
        self._sticky, self._moves_left = switch, after_moves
        if not after_moves:
            self.positions[switch] = self.positions[switch] or 1

    def release(self) -> None:
        """Let the contacts follow their drive again."""
        self._sticky = None
        self.positions.update(self._driven)
