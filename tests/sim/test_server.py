import socket
from types import SimpleNamespace

import numpy as np
import pytest

from polbench.formats import InputError
from polbench.instruments.sim.models import InfiniiVision, MiniCircuitsRc, ScpiGenerator
from polbench.instruments.sim.server import serve
from polbench.instruments.sim.wire_faults import WireFaults

from support.raw_client import RawClient, talk_to
from support.stub_rig import StubRig
from support.troubled_bench import wait_for


def is_dead(client):
    try:
        return client.line("*IDN?") == b""
    except ConnectionError:
        return True


def test_clients_share_the_instrument_and_closing_ends_them_all():
    with serve(ScpiGenerator(StubRig())) as server, RawClient(server) as idle:
        assert server.address == f"TCPIP::127.0.0.1::{server.port}::SOCKET"
        with RawClient(server) as first:
            assert first.error("FREQ 136e6") == 0
        assert idle.numbers("FREQ?") == [136e6]
        server.close()
        assert is_dead(idle)


def test_an_unreachable_instrument_comes_back_with_its_settings():
    with talk_to(ScpiGenerator(StubRig())) as client:
        assert client.error("OUTP ON") == 0
        client.server.set_reachable(False)
        assert is_dead(client)
        with pytest.raises(ConnectionError), RawClient(client.server) as refused:
            refused.line("*IDN?")
            refused.line("*IDN?")
        client.server.set_reachable(True)
        with RawClient(client.server) as again:
            assert again.ask("OUTP?") == "1"


def test_a_cued_drop_strikes_the_chosen_message_once_and_loses_it():
    with talk_to(ScpiGenerator(StubRig())) as client:
        client.server.inject("drop", after=1, match="pow ")
        assert (client.error("POW -10"), client.error("FREQ 1e8")) == (0, 0)
        client.send("POW -20")
        assert is_dead(client)
        with RawClient(client.server) as again:
            assert again.numbers("POW?") == [-10]
            assert again.error("POW -30") == 0
        assert client.server.injected == [("drop", "POW -20")]


def test_a_late_reply_answers_the_next_query(monkeypatch):
    waits_s = []
    with talk_to(ScpiGenerator(StubRig())) as client:
        monkeypatch.setattr(client.server._closing, "wait", waits_s.append)
        client.server.inject("late-reply", late_s=0.1)
        client.send("*IDN?")
        assert "N5181B" in client.ask("OUTP?")
    assert waits_s == [0.1]


def test_closing_does_not_wait_for_a_late_reply(monkeypatch):
    cut_short = []
    with talk_to(ScpiGenerator(StubRig())) as client:
        wait = client.server._closing.wait
        monkeypatch.setattr(client.server._closing, "wait", lambda late_s: cut_short.append(wait(late_s)))
        client.server.inject("late-reply", late_s=60)
        client.send("*IDN?")
        wait_for(lambda: client.server.injected)
    assert cut_short == [True]


def test_no_field_of_a_garbled_reply_is_a_number():
    faults = WireFaults(np.random.default_rng(1), {"garble": 1})
    with talk_to(ScpiGenerator(StubRig()), faults=faults) as client:
        for _ in range(100):
            for field in client.line("FREQ?;OUTP?").decode("latin-1").split(";"):
                with pytest.raises(ValueError, match="convert"):
                    float(field)


def test_only_blocks_are_truncated():
    with talk_to(InfiniiVision(StubRig())) as client:
        client.server.inject("truncate")
        assert client.ask(":DIG;*OPC?") == "1"
        client.send(":WAV:DATA?")
        client.socket.shutdown(socket.SHUT_WR)
        data = client.file.read()
        assert data.startswith(b"#800001000")
        assert len(data) < 1000


def test_an_error_is_reported_in_the_instruments_own_way_and_nothing_moves():
    rig = StubRig()
    with talk_to(ScpiGenerator(rig)) as generator, talk_to(MiniCircuitsRc(rig)) as box:
        generator.server.inject("error")
        assert generator.ask("OUTP?") == "0"
        assert generator.ask("OUTP ON;:SYST:ERR?") == '-200,"Execution error"'
        box.server.inject("error")
        box.file.readline()
        assert box.ask("SETA=1") == "0"
    assert (rig.power_dbm, rig.switches["switches", "A"]) == (None, 1)


@pytest.mark.parametrize("drops", [True, False])
def test_a_power_cycle_loses_the_settings(drops):
    rig = StubRig()
    with talk_to(ScpiGenerator(rig)) as client:
        assert client.error("OUTP ON") == 0
        client.server.inject("power-cycle", drops=drops)
        assert is_dead(client) == drops
        assert rig.power_dbm is None


def test_random_faults_keep_their_rate_and_repeat_with_the_seed():
    def struck():
        faults = WireFaults(np.random.default_rng(5), {"error": 0.25})
        with talk_to(ScpiGenerator(StubRig()), faults=faults) as client:
            return [client.ask("OUTP 0;:SYST:ERR?").startswith("-") for _ in range(400)]

    first = struck()
    assert first == struck()
    assert abs(sum(first) - 100) < 4 * np.sqrt(400 * 0.25 * 0.75)


@pytest.mark.parametrize("rates", [{"flood": 0.1}, {"drop": 2}, {"drop": float("nan")}])
def test_bad_fault_rates_are_refused(rates):
    with pytest.raises(InputError, match=next(iter(rates))):
        WireFaults(np.random.default_rng(0), rates)


def test_a_realistic_delay_absorbs_the_time_spent_computing(monkeypatch):
    computing_s, waits_s = [], []
    clock = SimpleNamespace(monotonic=lambda: sum(computing_s) + sum(waits_s))
    monkeypatch.setattr("polbench.instruments.sim.server.time", clock)

    class SlowRig(StubRig):
        def digitize(self, *arguments):
            computing_s.append(0.5)
            return super().digitize(*arguments)

    with talk_to(InfiniiVision(SlowRig(), memory=1000), realistic_delays=True) as client:
        monkeypatch.setattr(client.server._closing, "wait", waits_s.append)
        client.ask(":TIM:RANG 0.6;:DIG;*OPC?")
        assert client.server.delay_s == pytest.approx(0.62)
    assert waits_s == [pytest.approx(0.62 - 0.5)]


def test_there_are_no_delays_by_default():
    with talk_to(InfiniiVision(StubRig(), memory=1000)) as client:
        assert client.ask(":TIM:RANG 100;:DIG;*OPC?") == "1"
        assert client.server.delay_s == 0
