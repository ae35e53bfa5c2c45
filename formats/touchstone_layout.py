"""The structure of a Touchstone file, checked line by line so that an error can name its line."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..analysis.errors import InputError
from .quantities import NUMBER, parse_number
from .spelling import quote
from .text import TextFile

MAX_PORTS = 64
"""More than a bench has. It keeps a damaged header from announcing a huge matrix."""

_OPTIONS = {
    "unit": ("hz", "khz", "mhz", "ghz", "thz"),
    "parameter": ("s", "y", "z", "h", "g"),
    "form": ("ma", "db", "ri"),
}
_NOISE_NUMBERS = 5
"""Frequency, noise figure, the optimum reflection's magnitude and angle, and noise resistance."""
_NOT_RENORMALIZED = re.compile(r"^[ \t]*![ \t]*data is not renormalized", re.I | re.M)
_PORT_IMPEDANCES = re.compile(
    r"^[ \t]*![ \t]*port impedance(.*(?:\n![ \t]*[-+\d][-+\d.e \t]*$)*)", re.I | re.M
)
_PLAIN_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.IGNORECASE)
_Line = tuple[int, str]
_MAX_REFERENCE_LENGTH = 40 * MAX_PORTS
"""Characters. [Reference] may run over several lines, but must not swallow the data of a damaged file."""


@dataclass
class Layout:
    """What a file says ahead of its data. The defaults are the standard's."""

    version: int = 1
    ports: int = 0
    unit: str = "ghz"
    parameter: str = "s"
    form: str = "ma"
    reference_ohm: list[float] = field(default_factory=lambda: [50.0])
    matrix: str = "full"
    two_port_order: str = "21_12"
    frequencies: int | None = None
    data_line: int = 0

    @property
    def numbers(self) -> int:
        """For one frequency, itself included."""
        return 1 + (2 * self.ports**2 if self.matrix == "full" else self.ports * (self.ports + 1))


def read_layout(file: TextFile) -> Layout:
    """Read the option line and the keywords."""
    layout = Layout()
    found = _preamble(file, layout)
    if "#" not in found:
        raise file.error(
            layout.data_line, "there is no option line above the data. Add one such as '# MHz S DB R 50'."
        )
    if extension := re.search(r"\.[syzhg]([0-9]{1,4})p$", file.name, re.IGNORECASE):
        layout.ports = int(extension[1])
    # [Reference] overrides the option line, wherever that stands.
    for keyword in sorted(found, key=lambda keyword: keyword != "#"):
        line, value = found[keyword]
        try:
            _apply(layout, keyword, value)
        except InputError as error:
            raise file.error(line, str(error)) from None
    if not layout.ports:
        raise file.error(
            None, "the number of ports is unknown. End the file's name with .s2p, .s4p or similar."
        )
    if layout.ports > MAX_PORTS:
        raise file.error(None, f"{layout.ports} ports are more than the limit of {MAX_PORTS}.")
    if len(layout.reference_ohm) == 1 and "reference" not in found:
        layout.reference_ohm *= layout.ports
    if len(layout.reference_ohm) != layout.ports:
        raise file.error(
            found.get("reference", found["#"])[0],
            f"give one reference impedance for each of {layout.ports} ports.",
        )
    layout.reference_ohm = _port_impedances_ohm(file, layout.ports) or layout.reference_ohm
    if layout.parameter in "hg" and layout.ports != 2:
        raise file.error(found["#"][0], "H and G parameters are for two ports only.")
    if (layout.version, layout.ports, layout.matrix) == (2, 2, "full") and "two-port data order" not in found:
        raise file.error(
            layout.data_line, "[Two-Port Data Order] is missing, so S21 cannot be distinguished from S12."
        )
    return layout


def records(file: TextFile, layout: Layout) -> Iterator[tuple[int, list[str]]]:
    """For each frequency, its first line and its numbers. Noise parameters are passed over."""
    record: list[str] = []
    start, last_frequency, in_noise = 0, "", False
    for number, text in _content(file):
        if number < layout.data_line:
            continue
        if text.startswith("[") and _keyword(text)[0] in ("noise data", "end"):
            break
        if text.startswith(("[", "#")):
            raise file.error(number, f"{quote(text)} is not allowed among the data. Are two files joined?")
        words = text.replace(";", " ").split(maxsplit=layout.numbers)
        if layout.version == 1 and layout.ports == 2 and not record:
            in_noise = in_noise or (len(words) == _NOISE_NUMBERS and _falls_back(words[0], last_frequency))
        if in_noise:
            if len(words) != _NOISE_NUMBERS:
                raise file.error(number, "a row of noise parameters needs 5 numbers. Is the file cut off?")
            continue
        start = start if record else number
        record += words
        # Version 1 keeps pairs on one line, which shows up a file named for the wrong number of ports.
        if len(record) > layout.numbers or (layout.version == 1 and len(record) % 2 == 0):
            raise _misfit(file, number, layout)
        if len(record) == layout.numbers:
            yield start, record
            last_frequency, record = record[0], []
    if record:
        raise _misfit(file, start, layout)


def _misfit(file: TextFile, line: int, layout: Layout) -> InputError:
    return file.error(
        line,
        f"a {layout.ports}-port needs {layout.numbers} numbers for each frequency, and these do not fit. "
        "Is the file cut off, or named for another number of ports?",
    )


def _falls_back(word: str, previous: str) -> bool:
    if not (NUMBER.fullmatch(word) and previous and NUMBER.fullmatch(previous)):
        return False
    return float(word.replace(",", ".")) <= float(previous.replace(",", "."))


def _content(file: TextFile) -> Iterator[_Line]:
    for number, line in file.lines():
        text = line.partition("!")[0]
        if text.replace(";", "").strip():
            yield number, text.strip()


def _port_impedances_ohm(file: TextFile, ports: int) -> list[float] | None:
    """Ansys states these in comments, at each frequency, if its data are not renormalized."""
    if not (notice := _NOT_RENORMALIZED.search(file.text)):
        return None
    stated = {tuple(map(float, _PLAIN_NUMBER.findall(each))) for each in _PORT_IMPEDANCES.findall(file.text)}
    parts = stated.pop() if len(stated) == 1 else ()
    if len(parts) != 2 * ports or any(parts[1::2]) or not all(0 < ohm < math.inf for ohm in parts[::2]):
        raise file.error(
            file.text.count("\n", 0, notice.start()) + 1,
            "the data refer to the ports' own impedances, and Port Impedance does not give one real value "
            "for each port. Export them renormalized.",
        )
    return list(parts[::2])


def _keyword(text: str) -> tuple[str, str]:
    name, _, value = text[1:].partition("]")
    return " ".join(name.lower().replace("_", " ").split()), value.strip()


def _preamble(file: TextFile, layout: Layout) -> dict[str, _Line]:
    """The line and value of each keyword, and of the option line as `#`. Notes where the data begin."""
    found: dict[str, _Line] = {}
    current = ""
    for number, text in _content(file):
        if current == "begin information" and _keyword(text)[0] != "end information":
            continue
        if text.startswith(("#", "[")):
            current, value = ("#", text[1:].strip()) if text.startswith("#") else _keyword(text)
            if found.setdefault(current, (number, value))[1].lower().split() != value.lower().split():
                raise file.error(number, f"this contradicts line {found[current][0]}. Keep one of them.")
        elif current == "reference" and len(found[current][1]) < _MAX_REFERENCE_LENGTH:
            found[current] = (found[current][0], f"{found[current][1]} {text}")
        elif NUMBER.fullmatch(text.replace(";", " ").split(maxsplit=1)[0]):
            layout.data_line = number
            return found
        elif found:  # Ahead of all else it is a title.
            raise file.error(number, f"{quote(text)} is not Touchstone. Begin a comment with !.")
    raise file.error(None, "there are no network data. Is it a Touchstone file, and complete?")


def _apply(layout: Layout, keyword: str, value: str) -> None:
    match keyword, value.lower():
        case "#", options:
            _apply_options(layout, options)
        case "version", "1" | "1.0" | "1.1" | "2" | "2.0" | "2.1" | "2,0" | "2,1":
            layout.version = int(value[0])
        case "number of ports", count if re.fullmatch("[0-9]{1,9}", count):
            layout.ports = int(count)
        case "number of frequencies", count if re.fullmatch("[0-9]{1,9}", count):
            layout.frequencies = int(count)
        case "two-port data order", "12_21" | "21_12":
            layout.two_port_order = value
        case "matrix format", "full" | "lower" | "upper":
            layout.matrix = value.lower()
        case "reference", _:
            layout.reference_ohm = [_impedance(word) for word in value.split()]
        case "mixed-mode order", _:
            raise InputError("mixed-mode parameters are not supported. Export single-ended ones.")
        case "network data" | "number of noise frequencies" | "begin information" | "end information", _:
            pass
        case _:
            raise InputError(
                f"{quote(f'[{keyword}] {value}'.strip())} is not valid here in Touchstone 1 or 2."
            )


def _apply_options(layout: Layout, options: str) -> None:
    given, impedances = set(), []
    for word in re.sub(r"\br(?=[0-9])", "r ", options.replace(";", " ")).split():
        kind = next((kind for kind, words in _OPTIONS.items() if word in words), word)
        if kind in given:
            raise InputError(f"the option line gives its {kind} twice. Keep one.")
        if kind in _OPTIONS and kind != word:
            setattr(layout, kind, word)
        elif "r" in given and NUMBER.fullmatch(word):
            impedances.append(_impedance(word))
            continue
        elif word != "r":
            raise InputError(f"{quote(word)} is not an option. Write the line like '# MHz S DB R 50'.")
        given.add(kind)
    if "r" in given and not impedances:
        raise InputError("R needs the reference impedance after it, as in R 50.")
    layout.reference_ohm = impedances or layout.reference_ohm


def _impedance(word: str) -> float:
    if (ohm := parse_number(word, decimal_comma=True)) <= 0:
        raise InputError(f"the reference impedance {quote(word)} is not above zero.")
    return ohm
