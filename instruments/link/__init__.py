"""Messages to and from instruments, over VISA, a serial port or a Prologix adapter."""

from .connecting import Links, address_mistake
from .messages import MAX_LINE_BYTES, Link

__all__ = ["MAX_LINE_BYTES", "Link", "Links", "address_mistake"]
