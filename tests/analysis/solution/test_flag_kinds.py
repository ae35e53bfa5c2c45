"""A flag is its text, and has a kind wherever it came from."""

import copy
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from polbench.analysis import (
    CaptureTable,
    ChannelFlag,
    FlagKind,
    InputError,
    State,
    apply_calibration,
    solve_fit,
)
from polbench.formats.calibration import format_calibration, parse_calibration
from polbench.formats.text import read_text

INJECTIONS = {"off": np.zeros((2, 2)), "1": np.diag([1, 0]), "2": np.diag([0, 1]), "both": np.ones((2, 2))}


def table(clipped=None):
    """An ideal receiver at three frequencies. The last lacks the state that feeds both inputs."""
    states = []
    for name, j in INJECTIONS.items():
        injected = np.tile(j.astype(complex), (3, 1, 1))
        measured = (injected + np.eye(2))[None]
        if name == "both":
            measured[:, 2] = np.nan
        states.append(State(name, measured, np.full((1, 3), 1e6), injected, clipped))
    return CaptureTable(np.array([1e6, 2e6, 3e6]), tuple(states))


def test_a_flag_equals_its_text():
    flag = ChannelFlag(FlagKind.WEAK_INJECTION, "inject more")
    assert flag == "weak injection: inject more" and flag in {"weak injection: inject more"}
    assert json.dumps(flag) == '"weak injection: inject more"'


@pytest.mark.parametrize("kind", FlagKind)
def test_a_flag_survives_text_copy_and_pickle(kind):
    flag = ChannelFlag(kind, "a reason: with a colon")
    twins = (
        ChannelFlag.parse(str(flag)),
        copy.copy(flag),
        copy.deepcopy(flag),
        pickle.loads(pickle.dumps(flag)),
    )
    for twin in twins:
        assert (twin, twin.kind, twin.reason) == (flag, kind, "a reason: with a colon")


@pytest.mark.parametrize("text", ["", "radar", "radar: at noon", "drifting: slowly", "drift", "other: mine"])
def test_a_users_own_text_is_kept_as_it_is(text):
    flag = ChannelFlag.parse(text)
    assert (flag, flag.kind) == (text, FlagKind.OTHER)


def test_a_solver_flags_by_kind():
    sound, clipped = solve_fit(table()), solve_fit(table(np.array([0.01])))
    assert sound.has_flag(FlagKind.MISSING_DATA).tolist() == [False, False, True]
    assert not sound.has_flag(FlagKind.CLIPPING).any()
    assert clipped.has_flag(FlagKind.CLIPPING).all()


def test_a_misspelt_kind_is_refused():
    with pytest.raises(InputError, match=r"no kind of flag 'cliping'.*clipping"):
        solve_fit(table()).has_flag("cliping")


def test_plain_text_from_a_program_gets_a_kind():
    calibration = solve_fit(table()).flagged("radar", [True, False, False])
    calibration = calibration.without("singular c: by eye", np.array([False, True, False]))
    assert calibration.has_flag(FlagKind.OTHER).tolist() == [True, False, False]
    assert calibration.has_flag(FlagKind.SINGULAR_C).tolist() == [False, True, False]
    assert not calibration.has_flag(FlagKind.SINGULAR).any()
    assert replace(calibration, flags=(("drift: by eye",),) * 3).has_flag(FlagKind.DRIFT).all()


def test_kinds_come_back_from_a_file(tmp_path):
    path = tmp_path / "c.json"
    path.write_text(format_calibration(solve_fit(table()).flagged("radar", [True, False, False])), "utf-8")
    kinds = [[flag.kind for flag in flags] for flags in parse_calibration(read_text(path)).flags]
    assert kinds == [[FlagKind.OTHER], [], [FlagKind.MISSING_DATA]]


def test_a_corrected_result_has_kinds():
    result = apply_calibration(solve_fit(table()), table())[1]
    assert [flag.kind for flag in result.flags[2]] == [FlagKind.MISSING_DATA]
    assert [flag.kind for flag in result.band_average().flags[0]] == [FlagKind.BAND_AVERAGE]
