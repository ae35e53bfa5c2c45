"""NanoVNAs, whose tone is −10 dBm and cannot be switched off."""

import cmath
import random
import struct

from ..base import Model, Reply, Session
from .scpi_vna import read_s21

TONE_DBM = -10.0
_POWER_ON_HZ = 100_000_000
_LOWEST_HZ, _HIGHEST_HZ = 10_000, 3_000_000_000
_COMMAND_BYTES = {0x10: 2, 0x11: 2, 0x12: 2, 0x18: 3, 0x20: 3, 0x21: 4, 0x22: 6, 0x23: 10}


class _NanoVna(Model):
    """Between sweeps the tone stays where the last one ended. It has no serial number to give."""

    speaks_text = False
    terminator = b""
    point_time_s = 0.005

    def power_on(self) -> None:
        self._floor = random.Random(self.serial)
        self.rig.set_tone(_POWER_ON_HZ, TONE_DBM)

    def measure(self, frequency_hz: int) -> complex:
        """S21 at one point."""
        self.rig.set_tone(frequency_hz, TONE_DBM)
        self.busy_s += self.point_time_s
        return read_s21(self.rig, 4, self._floor)


class NanoVna(_NanoVna):
    """A NanoVNA-H: a shell that echoes each command, and then prompts. A point takes 5 ms."""

    correction = 0.5j
    """What the calibration that is stored in the unit does to S21."""

    def message_length(self, received: bytes) -> int:
        return received.find(b"\r") + 1

    def can_refuse(self, message: str) -> bool:
        return message.startswith("scan")

    def respond(self, message: str, session: Session, *, refuse: bool = False) -> Reply | None:
        typed = "".join(character for character in message if character >= " ")
        name, *arguments = typed.split() or [""]
        if name == "scan" and not refuse:
            lines = self._scan(arguments)
        else:
            known = {"": [], "version": ["1.2.52"], "info": ["Board: NanoVNA-H"], "pause": [], "resume": []}
            lines = known.get(name, [f"{name}?"])
        return Reply("\r\n".join([typed, *lines, "ch> "]).encode("latin-1"))

    def _scan(self, arguments: list[str]) -> list[str]:
        try:
            start_hz, stop_hz, points, mask = (int(argument, 0) for argument in arguments)
        except ValueError:
            return ["usage: scan {start(Hz)} {stop(Hz)} [points] [outmask]"]
        if not _LOWEST_HZ <= start_hz <= stop_hz <= _HIGHEST_HZ:
            return ["frequency range is invalid"]
        if not 2 <= points <= 101:
            return ["sweep points exceeds range 101"]
        lines = []
        for index in range(points):
            frequency_hz = start_hz + (stop_hz - start_hz) * index // (points - 1)
            s21 = self.measure(frequency_hz) * (1 if mask & 8 else self.correction)
            fields = {1: f"{frequency_hz}", 2: "0.000000000 0.000000000", 4: f"{s21.real:.9f} {s21.imag:.9f}"}
            lines.append("".join(f"{text} " for bit, text in fields.items() if mask & bit))
        return lines if mask & 7 else []


class NanoVnaV2(_NanoVna):
    """A NanoVNA V2: registers, and a queue of points from an endless sweep. A point takes 10 ms.

    The sweep moves on while the queue is emptied, so a reading begins at any index. The reference wave has
    a new phase at each point.
    """

    point_time_s = 0.01
    firmware = (1, 4)

    def power_on(self) -> None:
        super().power_on()
        self._registers = bytearray(256)
        self._registers[0xF0:0xF5] = bytes([2, 1, 3, *self.firmware])
        struct.pack_into("<Q8xQ8xHH", self._registers, 0, _POWER_ON_HZ, 1_000_000, 101, 1)
        self._index = 0

    def message_length(self, received: bytes) -> int:
        length = _COMMAND_BYTES.get(received[0], 1)
        return length if len(received) >= length else 0

    def respond(self, message: str, session: Session, *, refuse: bool = False) -> Reply | None:
        opcode, *rest = message.encode("latin-1")
        data = b""
        if opcode == 0x0D:
            data = b"2"
        elif 0x10 <= opcode <= 0x12:
            data = bytes(self._registers[rest[0] :][: 2 ** (opcode - 0x10)])
        elif opcode == 0x18 and rest[0] == 0x30:
            data = b"".join(self._next_point() for _ in range(rest[1]))
        elif 0x20 <= opcode <= 0x23 and rest[0] == 0x30:
            self._index = self._floor.randrange(1024)
        elif 0x20 <= opcode <= 0x23 and rest[0] < 0xE0:
            self._registers[rest[0] : rest[0] + len(rest) - 1] = rest[1:]
        # USB checks each packet, so a reply can be cut short but not garbled.
        return Reply(data, is_block=True) if data else None

    def _next_point(self) -> bytes:
        start_hz, step_hz, points = struct.unpack_from("<Q8xQ8xH", self._registers)
        self._index = (self._index + 1) % max(points, 1)
        s21 = self.measure(min(max(start_hz + self._index * step_hz, _LOWEST_HZ), _HIGHEST_HZ))
        if self._index == 0 and self.firmware <= (1, 1):
            s21 = 0j  # the first point of a sweep is bad in early firmware
        forward = cmath.rect(2**30 / max(abs(s21), 1), self._floor.uniform(0, 2 * cmath.pi))
        parts = [round(part) for wave in (forward, 0j, forward * s21) for part in (wave.real, wave.imag)]
        return struct.pack("<6iH6x", *parts, self._index)
