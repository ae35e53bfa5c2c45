"""A whole simulated bench: the physics, a server for each instrument, and the lab's files."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self, cast

from numpy.typing import ArrayLike

from ...formats import InputError, read_text, write_atomic
from . import models
from .bench_file import BENCH_NAME, bench_file
from .lab_files import SOLID_STATE_MAXIMUM_DB, lab_files
from .rig import Rig
from .scenario import DRIVERS, Scenario
from .serial_cable import SerialCable
from .server import Server, serve
from .wire_faults import WireFaults
from .wiring import BOXES
from .world import World

_MODELS: Mapping[str, Callable[[Rig], models.Model]] = {
    "aimtti-pl": models.AimTtiPl,
    "rigol-dp800": models.RigolDp800,
    "siglent-spd": models.SiglentSpd,
    "serial-relay": models.SerialRelay,
    "commands": models.CommandNoiseSource,
    "keysight-11713": lambda rig: models.Keysight11713(rig, box="relays"),
    "hp-11713a": lambda rig: models.Hp11713A(rig, box="relays"),
    "minicircuits-rcdat": lambda rig: models.MiniCircuitsRcdat(rig, f"RCDAT-6000-{SOLID_STATE_MAXIMUM_DB}"),
    "scpi-generator": models.ScpiGenerator,
    "hp-8508a": models.Hp8508A,
    "keysight-pna": models.KeysightPna,
    "scpi-vna": models.CopperMountain,
    "nanovna": models.NanoVna,
    "nanovna-v2": models.NanoVnaV2,
    "rigol-ds1000z": models.RigolDs1000Z,
    "rigol-dho": models.RigolDho,
    "siglent-sds": models.SiglentSds,
    "tektronix": models.TektronixMso,
    "rs-rtb": models.RohdeSchwarzRtb,
    "red-pitaya": models.RedPitaya,
    "ad9361": models.Ad9361,
    "soapysdr": models.SoapyRadio,
    "lakeshore": models.LakeShore,
}
_ON_A_SERIAL_PORT = (models.NanoVna, models.NanoVnaV2, models.SerialRelay)


class SimulatedBench:
    """Serves a scenario on loopback while in a `with` block, and describes it in `folder`/bench.yaml.

    Args:
        scenario: What to simulate.
        folder: Gets bench.yaml and the lab's files when the block is entered. It is made if need be.

    Attributes:
        bench_path: The bench file, which is used like any other.
        world: The physics, for watching and disturbing the bench.

    Raises:
        InputError: The scenario cannot be simulated or, on entering, the folder holds a bench.yaml that the
            simulator did not write.
    """

    def __init__(self, scenario: Scenario, folder: str | Path) -> None:
        self.scenario = scenario
        self.bench_path = Path(folder) / "bench.yaml"
        self.world = World(scenario, self._jam if scenario.is_switched() else None)
        self.servers: dict[str, Server] = {}
        """By role, or by the name of a switch box. Roles that share an instrument share its server."""
        self._cables: list[SerialCable] = []
        self.flowgraph: models.Flowgraph | None = None
        """Serves in place of a server for the digitizer gnuradio-zmq."""
        self._models = self._build_models()
        for spec in scenario.faults:
            self.world.set_fault(spec)

    def __enter__(self) -> Self:
        if self.bench_path.is_file() and BENCH_NAME not in read_text(self.bench_path).text:
            raise InputError(f"{self.bench_path} is not the simulator's to replace. Choose another folder.")
        scenario = self.scenario
        # Clearly after the client has given up, even on a busy computer.
        late_s = 1.25 * scenario.timeout_in_use_s() + 0.25
        faults = WireFaults(scenario.rng("wire"), self.world.wire_rates, late_s)
        try:
            started: dict[models.Model, Server] = {}
            for name, model in self._models.items():
                if model not in started:
                    started[model] = serve(model, faults=faults, realistic_delays=scenario.realistic_delays)
                self.servers[name] = started[model]
            listeners = [server for model, server in started.items() if isinstance(model, models.Hp11713A)]
            for server in started.values():
                server.follows = [] if server in listeners else listeners
            for name, text in lab_files(scenario, self.world.chain).items():
                write_atomic(self.bench_path.with_name(name), text)
            # Last, so that whoever waits for this file finds everything ready.
            addresses = {name: server.address for name, server in self.servers.items()}
            for name, server in self.servers.items():
                if isinstance(server.model, _ON_A_SERIAL_PORT):
                    self._cables.append(SerialCable(server.port))
                    addresses[name] = self._cables[-1].address
            addresses |= self._start_radio()
            write_atomic(self.bench_path, bench_file(scenario, self.world.chain, addresses))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        while self._cables:
            self._cables.pop().close()
        for server in self.servers.values():
            server.close()
        if self.flowgraph:
            self.flowgraph.close()

    def _start_radio(self) -> dict[str, str]:
        """The digitizer's address, if it is a radio, in the form that its driver takes."""
        match self.scenario.driver("digitizer"):
            case "gnuradio-zmq":
                self.flowgraph = models.Flowgraph(self.world, self.world.chain.tuning.radio_setting())
                return {"digitizer": self.flowgraph.address}
            case "ad9361":
                return {"digitizer": f"ip:127.0.0.1:{self.servers['digitizer'].port}"}
            case "soapysdr":
                return {"digitizer": f"driver=polbench_sim,port={self.servers['digitizer'].port}"}
        return {}

    def truth(self, frequency_hz: ArrayLike) -> dict[str, Any]:
        """The true c and N, digitizer included, as a calibration file.

        Args:
            frequency_hz: The frequencies (F,) at the receiver's inputs, in any order.

        Returns:
            What `World.truth` returns.
        """
        return self.world.truth(frequency_hz)

    def write_truth(self, path: str | Path, frequency_hz: ArrayLike) -> None:
        """Write `truth` as a JSON calibration file.

        Args:
            path: The file to write or replace.
            frequency_hz: The frequencies (F,) at the receiver's inputs, in any order.
        """
        self.world.write_truth(path, frequency_hz)

    def _build_models(self) -> dict[str, models.Model]:
        scenario, world = self.scenario, self.world
        built: dict[str, models.Model] = {}
        if scenario.is_switched():
            for box, model in BOXES.items():
                built[box] = models.MiniCircuitsRc(world, box, model, serial=f"SIM{box.upper()}")
        for role in DRIVERS:
            driver = scenario.driver(role)
            if (role, driver) == ("tone_isolator", "serial-relay"):
                built[role] = models.SerialRelay(world, works=world.pass_tone)
            elif (role, driver) == ("rotator", "commands"):
                built[role] = models.CommandRotator(world)
            elif driver and driver in _MODELS:
                built[role] = _MODELS[driver](world)
        if scenario.driver("digitizer") == "keysight-infiniivision":
            built["digitizer"] = models.InfiniiVision(world, memory=world.chain.tuning.record_length)
        if scenario.driver("tone_isolator") == "relay":
            built["tone_isolator"] = built["spdt"]
        if scenario.source_selector() == "relays.S9":
            built["relays"] = built["attenuator"]
        if scenario.driver("noise_source") == "relay":
            shared = scenario.driver("attenuator") in ("keysight-11713", "hp-11713a")
            built["noise_source"] = (
                built["attenuator"]
                if shared
                else models.Keysight11713(world, box="relays", attenuators=False)
            )
        if scenario.internal_diode:
            built["internal_diode"] = models.AimTtiPl(cast(Rig, world.chain.internal_diode))
        return built

    def _jam(self, name: str) -> None:
        box, switch = (self.scenario.source_selector() if name == "spdt.A" else name).split(".")
        model = self._models[box]
        assert isinstance(model, models.MiniCircuitsRc | models.Hp11713A)
        model.jam(switch)
