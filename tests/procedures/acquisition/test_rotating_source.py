"""A rotating source, end to end: drivers, the simulated antenna range, the database and the fit."""

import numpy as np
import pytest

from polbench.analysis import FlagKind
from polbench.formats import InputError, read_text
from polbench.instruments import BenchFault, load_bench
from polbench.instruments.sim.templates import TEMPLATES
from polbench.procedures import compile_sequence
from polbench.procedures.planning.routing import operator_needs
from polbench.reports import run_report
from polbench.reports.like_runs import contrast, logged_conditions

from support import rotating, synthetic
from support.lab import example, open_lab

MOTORIZED = {"drivers": {"rotator": "commands"}, "source_offset_deg": 2.0}
SHORT = {"angles": "0 deg, 45 deg, 90 deg, 135 deg", "repeats": "1", "records": "1", "off_records": "1"}


def truth(lab, calibration):
    content = lab.world.truth(calibration.frequency_hz, with_feed=True)
    return (np.array(content[key]) @ [1, 1j] for key in ("c", "noise"))


def test_twelve_angles_with_uneven_levels_and_a_hidden_offset_leave_under_minus_58_db(tmp_path):
    with open_lab(tmp_path, record_length=600_000, centre_hz=125e6, **MOTORIZED) as lab:
        # Wide channels make the samples go far.
        lab.edit({"instruments/digitizer/sample_rate": "100 MHz", "instruments/digitizer/fft_size": 32})
        assessment = lab.run("rotating-source", {"records": "1", "off_records": "1"}).assessment
        found = assessment.calibration
        c, noise = truth(lab, found)
        assert lab.world.hot_switchings == 0 and not lab.world.sources_on() and not lab.hands.asked
        assert {capture.readback["angle_deg"] for capture in lab.log.captures(1)} == set(range(0, 180, 15))
    # Channels this wide reach the filter's skirts at the two ends of the band.
    assert assessment.verdict == "valid" and (found.trusted | found.has_flag(FlagKind.FILTER_EDGE)).all()
    assert synthetic.leak_db(found.c[found.trusted], c[found.trusted]) < -58
    assert found.source["fit"]["offset_deg"] == pytest.approx(2, abs=0.08)
    assert (np.abs(found.c - c) < 4 * np.abs(found.c_std))[found.trusted].all()
    assert np.abs(rotating.polarization_errors(found, c)[found.trusted]).max() < 4
    assert (np.abs(found.noise - noise) < 4 * np.abs(found.noise_std))[found.trusted].all()
    assert (found.validity.plane, found.arrangement, found.input_match) == ("feed", "sky", None)


def test_by_hand_and_with_no_turn_over_the_offset_is_in_the_budget(tmp_path):
    template = TEMPLATES["antenna-range"]
    drivers = {role: name for role, name in template["drivers"].items() if role != "digitizer"}
    with open_lab(tmp_path, drivers=drivers, without=template["without"], source_offset_deg=1.0) as lab:
        found = lab.run("rotating-source", SHORT | {"leave_out": "turned"}).assessment.calibration
        c, _ = truth(lab, found)
        assert "Turn the source's mount to 45 degrees, then press Enter." in lab.hands.asked
        assert not any("turned" in text for text in lab.hands.asked) and lab.world.hot_switchings == 0
    assert synthetic.leak_db(found.c, c) == pytest.approx(-35, abs=1.5)
    assert found.trusted.all() and np.abs(rotating.polarization_errors(found, c)).max() < 4


def test_verification_baselines_and_history_keep_the_feed_apart_from_the_connectors(tmp_path):
    with open_lab(tmp_path, record_length=40_000, **MOTORIZED) as lab:
        assessment = lab.run("rotating-source", SHORT).assessment
        assert assessment.verdict == "valid"
        assert "From the wave in front of the feed" in run_report(lab.log, 1, assessment)
        with pytest.raises(InputError, match="no calibration of this receiver to verify"):
            lab.run("verify")
        named = lab.run("verify", {"records": "1"}, verifies=1).assessment
        assert named.verdict == "invalid" and "in front of the feed, not at" in " ".join(named.problems)

        limits = tmp_path / "limits.yaml"
        limits.write_text(
            "baseline: previous\nlimits: [{quantity: gain_balance, change: yes, within: 3 dB}]\n"
        )
        connected = lab.run("step-b", {"repeats": "1", "records": "1"}, limits=read_text(limits)).run.id
        assert "baseline" not in {file.role for file in lab.log.files(connected)}
        conditions = logged_conditions(lab.log, [lab.log.result(1), lab.log.result(connected)])
    assert "in front of the feed, and those signals at the" in " ".join(contrast(*conditions.values()))


def test_a_mount_that_sticks_or_slips_is_a_fault(tmp_path):
    with open_lab(tmp_path, record_length=20_000, without=("voltmeter", "generator"), **MOTORIZED) as lab:
        lab.edit({"retries": 0, "instruments/rotator/move_timeout": "0.05 s"})
        lab.simulated.servers["rotator"].model.is_jammed = True
        with pytest.raises(BenchFault, match=r"rotator .* is at 0°, not"):
            lab.run("rotating-source", SHORT)
        assert not lab.world.sources_on()

        lab.edit({"instruments/rotator/move_timeout": None})
        lab.simulated.servers["rotator"].model.is_jammed = False
        lab.edit({f"routes/{route}": None for route in ("input1", "input2", "both", "quadrature")})
        assert lab.check() == []
        lab.world.turn_source = lambda angle_deg: None  # the source stays while its mount turns
        assert "the same polarization" in " ".join(finding.message for finding in lab.check())


@pytest.fixture
def plan_of(tmp_path):
    def compiled(*steps, changes=None):
        more = {"routes/antenna/prompt": "Antenna", "routes/both/prompt": "Cables", **(changes or {})}
        (tmp_path / "mine.yaml").write_text("steps:\n" + "".join(f"  - {step}\n" for step in steps))
        return compile_sequence(
            tmp_path / "mine.yaml", load_bench(example(tmp_path, "antenna-range", more))
        ).plan

    return compiled


ON = "{route: antenna, source: noise, angle: 30 deg, capture: a}"
NO_TURN = {"paths/turned": None, "paths/upright": None}


@pytest.mark.parametrize(
    ("steps", "changes", "message"),
    [
        (["{route: antenna, source: noise, capture: a}"], {}, "needs an angle"),
        (["{route: both, angle: 5 deg, capture: a}"], {}, "for a route that radiates"),
        ([ON, "{route: both, capture: b}"], {}, "Make them two runs"),
        ([ON, "{angle: 60 deg, capture: a}"], {}, "Give this one its own name"),
        ([ON, "{capture: {state: b, purpose: verify}}"], {}, "can only calibrate"),
        ([ON, "{side: turned, capture: b}"], NO_TURN, "needs the path turned"),
        ([ON], {"instruments/rotator/maximum": "20 deg"}, "outside the range of the rotator"),
        ([ON], {"instruments/rotator": None}, "Add a rotator"),
        ([ON], {"paths/upright": None}, "Add the path upright"),
        ([ON], {"routes/antenna/radiates/gain": None}, "even roughly"),
        ([ON], {"routes/antenna/radiates/gain": "70 dB"}, "above its max_input"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_moves(plan_of, steps, changes, message):
    with pytest.raises(InputError, match=message):
        plan_of(*steps, changes=changes)


def test_the_shipped_sequence_turns_the_source_over_only_where_the_bench_can(plan_of, tmp_path):
    for changes, sides in (({}, {False, True}), (NO_TURN, {False})):
        plan = plan_of("include: rotating-source", changes=changes)
        assert {step.setting.turned_over for step in plan.steps} == sides
        assert len({step.setting.angle_deg for step in plan.steps}) == 12
    cabled = plan_of("{route: both, source: noise, capture: a}")
    assert "rotator is manual" not in operator_needs(load_bench(tmp_path / "bench.yaml"), cabled)
