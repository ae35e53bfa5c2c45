"""What a dry run catches, and the screen for trimming."""

import numpy as np
import pytest

from polbench.cli.terminal.trimming import TrimScreen
from polbench.instruments import load_bench
from polbench.procedures import measure_directly

from support.benches import polbench
from support.lab import VOLTMETER_ONLY, example, open_lab

SCOPE = "TCPIP0::192.0.2.21::5555::SOCKET"
TWO_ROUTES = "steps: [{route: input1, capture: x}, {source: noise, capture: a}, {route: input2, capture: b}]"
ONE_INPUT = "steps: [{route: input1, frequency: 136 MHz, voltmeter: {output: 1}}, {voltmeter: {output: 2}}]"


def dry_run(folder, sequence, template="low-cost", changes=None, band=None):
    if ":" in sequence:
        (folder / "own.yaml").write_text(sequence)
        sequence = folder / "own.yaml"
    (folder / "limits.yaml").write_text(f"limits: [{{quantity: gain, min: 3 dB, band: {band}}}]")
    limits = ("--limits", folder / "limits.yaml") if band else ()
    return polbench("run", sequence, "--bench", example(folder, template, changes), "--dry-run", *limits)


def supply(driver):
    return {"instruments/noise_source/driver": driver, "instruments/noise_source/address": SCOPE}


@pytest.mark.parametrize(
    ("sequence", "keys", "said"),
    [
        (TWO_ROUTES, {}, "cannot determine c. Add captures of both inputs coherently."),
        (ONE_INPUT, {"template": "voltmeter-only"}, "Read output 1 on two routes"),
        ("step-b", {"band": "[50 MHz, 70 MHz]"}, "this run measures 40 MHz to 60 MHz"),
        ("step-b", {"changes": supply("aimtti-pl")}, "different instruments, but both have the address"),
        ("steps: [{route: both, source: on, capture: a}]", {}, "Write noise for the noise source"),
        ("step-b", {"changes": {"instruments/digitizer/sample_rate": "100 MHz"}}, "instruments.digitizer: A"),
    ],
)
def test_a_dry_run_catches(tmp_path, sequence, keys, said):
    ended = dry_run(tmp_path, sequence, **keys)
    assert ended.status == 2 and said in ended.err


@pytest.mark.parametrize(
    ("sequence", "keys"),
    [
        *((name, {"template": "full-rack"}) for name in ("step-a", "verify", "fixture-vvm", "step-b-tone")),
        ("step-c", {"template": "vna", "band": "[126 MHz, 146 MHz]"}),
        ("step-b", {"band": "[40 MHz, 60 MHz]"}),
        ("verify", {"band": "[1 MHz, 2 MHz]"}),  # it judges no limit
        (
            "step-b",
            {
                "template": "full-rack",
                "changes": {"instruments/generator/address": SCOPE, "instruments/digitizer/address": SCOPE},
            },
        ),
    ],
)
def test_a_dry_run_allows(tmp_path, sequence, keys):
    assert dry_run(tmp_path, sequence, **keys).status == 0


def test_a_dry_run_counts_the_operators_time(tmp_path):
    changes = {"instruments/digitizer/range": "400 mV"}
    out = dry_run(tmp_path, "step-b", changes=changes).out
    assert "Prompts: 13, with 5 about cables. The duration includes 0:04:25" in out  # 5 x 45 s + 8 x 5 s


@pytest.mark.parametrize("repeats", [1, 2])
def test_the_screen_resolves_a_small_adjustment(tmp_path, repeats):
    screen, shown = TrimScreen(), []
    with open_lab(tmp_path, **VOLTMETER_ONLY) as lab:

        def watch(calibration):
            shown.append(screen.lines(calibration))
            if len(shown) == 4:
                lab.world.jump(0.2, 1.5)
            return len(shown) < 6

        measure_directly(load_bench(lab.path), lab.log, [136e6], repeats=repeats, watch=watch)
    heading, _, gain, phase, *_ = lines = shown[-1]
    assert heading.startswith("Measurement 6.") and max(map(len, lines)) <= 80
    for line, expected, tolerance in ((gain, -0.2, 0.02), (phase, -1.5, 0.2)):
        *_, change, trend = line.replace(" dB", "").replace("°", "").replace("−", "-").split()
        np.testing.assert_allclose(float(change), expected, atol=tolerance)
        assert min(trend[:4]) > max(trend[4:])
