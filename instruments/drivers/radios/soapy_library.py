"""SoapySDR's C library through ctypes, which works from any virtual environment."""

import ctypes
import ctypes.util
import sys
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from functools import cache
from typing import Any

from ....formats import InputError

TX, RX = 0, 1
HAS_TIME = 4
TIMEOUT, OVERFLOW = -1, -4
ERRORS = {-1: "timeout", -2: "stream error", -3: "corruption", -5: "not supported", -6: "time error"}
_ABI = "0.8"
"""Earlier versions set a stream up with other arguments."""
_INSTALL = "Install SoapySDR 0.8 with your radio's module, or give the path of its library as `library`."


class Kwargs(ctypes.Structure):
    """Keys and their values."""

    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


class Range(ctypes.Structure):
    """The values that a setting can take."""

    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class _Text(c_char_p):
    """Text that the caller must free. ctypes keeps a subclass as a pointer."""


_CHANNEL = (c_void_p, c_int, c_size_t)
_STREAM = (c_void_p, c_void_p)
_DEVICE_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    # The result, then the arguments.
    "lastStatus": (c_int,),
    "lastError": (c_char_p,),
    "makeStrArgs": (c_void_p, c_char_p),
    "unmake": (c_int, c_void_p),
    "getDriverKey": (_Text, c_void_p),
    "getHardwareKey": (_Text, c_void_p),
    "getHardwareInfo": (Kwargs, c_void_p),
    "getNumChannels": (c_size_t, c_void_p, c_int),
    "hasHardwareTime": (c_bool, c_void_p, c_char_p),
    "getHardwareTime": (c_longlong, c_void_p, c_char_p),
    "getGainRange": (Range, *_CHANNEL),
    "setFrequency": (c_int, *_CHANNEL, c_double, c_void_p),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "getAntenna": (_Text, *_CHANNEL),
    **{f"set{name}": (c_int, *_CHANNEL, c_double) for name in ("SampleRate", "Bandwidth", "Gain")},
    **{f"get{name}": (c_double, *_CHANNEL) for name in ("SampleRate", "Bandwidth", "Gain", "Frequency")},
    **{f"set{name}Mode": (c_int, *_CHANNEL, c_bool) for name in ("Gain", "DCOffset")},
    **{f"{verb}{name}Mode": (c_bool, *_CHANNEL) for verb in ("has", "get") for name in ("Gain", "DCOffset")},
    "setupStream": (c_void_p, c_void_p, c_int, c_char_p, POINTER(c_size_t), c_size_t, POINTER(Kwargs)),
    "getStreamMTU": (c_size_t, *_STREAM),
    "activateStream": (c_int, *_STREAM, c_int, c_longlong, c_size_t),
    "readStream": (c_int, *_STREAM, POINTER(c_void_p), c_size_t, POINTER(c_int), POINTER(c_longlong), c_long),
    "deactivateStream": (c_int, *_STREAM, c_int, c_longlong),
    "closeStream": (c_int, *_STREAM),
}
_OTHER_FUNCTIONS: dict[str, tuple[Any, ...]] = {
    "SoapySDR_loadModule": (_Text, c_char_p),
    "SoapySDR_free": (None, c_void_p),
    "SoapySDRKwargs_clear": (None, POINTER(Kwargs)),
}


class SoapyError(Exception):
    """The exception that a radio's module raised, as its text."""


class Soapy:
    """The library. Loading it loads no module, and so searches for no radio."""

    def __init__(self, path: str) -> None:
        try:
            self._library = library = ctypes.CDLL(path)
            library.SoapySDR_getABIVersion.restype = c_char_p
            version = library.SoapySDR_getABIVersion().decode()
            if version.split("-")[0] != _ABI:
                raise InputError(f"{path} is SoapySDR {version}, which polbench cannot use. {_INSTALL}")
            prefixed = {f"SoapySDRDevice_{name}": types for name, types in _DEVICE_FUNCTIONS.items()}
            for name, (result, *arguments) in (prefixed | _OTHER_FUNCTIONS).items():
                function = getattr(library, name)
                function.restype, function.argtypes = result, arguments
        except (OSError, AttributeError) as error:
            raise InputError(f"SoapySDR's library cannot be loaded: {error}. {_INSTALL}") from error
        self._modules: set[str] = set()

    def load_module(self, path: str) -> None:
        """Load one radio's module. SoapySDR then loads no other by itself."""
        if path not in self._modules:
            if error := self._taken(self._library.SoapySDR_loadModule(path.encode())):
                raise InputError(f"The SoapySDR module cannot be loaded: {error}. Correct `module`.")
            self._modules.add(path)

    def call(self, name: str, *arguments: Any) -> Any:
        """Call `SoapySDRDevice_` + name. Text and keys go in and come out as Python's own."""
        result = getattr(self._library, f"SoapySDRDevice_{name}")(*map(_for_c, arguments))
        if self._library.SoapySDRDevice_lastStatus():
            text = (self._library.SoapySDRDevice_lastError() or b"").decode("utf-8", "replace")
            raise SoapyError(" ".join(text.split()).rstrip("."))
        if isinstance(result, Kwargs):
            pairs = [(result.keys[i], result.values[i]) for i in range(result.size)]
            self._library.SoapySDRKwargs_clear(result)
            return {key.decode("utf-8", "replace"): value.decode("utf-8", "replace") for key, value in pairs}
        return self._taken(result) if isinstance(result, _Text) else result

    def _taken(self, text: _Text) -> str:
        value = (text.value or b"").decode("utf-8", "replace")
        self._library.SoapySDR_free(text)
        return value


def _for_c(argument: Any) -> Any:
    if isinstance(argument, dict):
        keys, values = (
            (c_char_p * len(argument))(*map(_for_c, part)) for part in (argument, argument.values())
        )
        return Kwargs(len(argument), keys, values)
    return argument.encode() if isinstance(argument, str) else argument


@cache
def load_soapy(path: str | None) -> Soapy:
    """The library at this path, or else the system's. Raises `InputError` if there is none."""
    path = path or ctypes.util.find_library("SoapySDR")
    if path is None and sys.platform == "linux":
        path = f"libSoapySDR.so.{_ABI}"  # finding it by name needs tools that a small system lacks
    if path is None:
        raise InputError(f"The driver soapysdr cannot find SoapySDR's library. {_INSTALL}")
    return Soapy(path)
