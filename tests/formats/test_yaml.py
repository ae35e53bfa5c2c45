import math
import re
from datetime import date
from typing import Annotated, Literal

import jsonschema
import pytest
import yaml
from pydantic import Field, ValidationError, model_validator

from polbench import formats as f
from polbench.formats.spelling import suggest
from polbench.formats.yaml import parse_yaml


class Route(f.Model):
    gain_db: f.Decibels = 0.0
    phase_deg: f.Angle = 0.0

    @model_validator(mode="after")
    def _passive(self):
        if self.gain_db > 0:
            raise f.InputError("a fixture has no gain.")
        return self


class Bench(f.Model):
    sample_rate_hz: Annotated[f.Frequency, Field(gt=0)]
    count: f.Count = 1
    enabled: f.Flag = False
    at: f.Text | None = None
    due: f.Date | None = None
    modes: tuple[Literal["fast", "step-a"], ...] = ()
    channel: Literal[1, 2] = 1
    start_hz: f.Frequency = Field(default=0.0, alias="from")
    levels_db: f.Decibels | list[f.Decibels] = 0.0
    routes: dict[str, Literal["ideal"] | Route] = Field(default_factory=dict)


CLEAN = """\
sample_rate: 1.4e9
count: 010
enabled: on
at: 02:30
due: 2027-03-31
modes: [fast, step-a]
channel: 2
from: 1 MHz
routes:
  Off: {gain: -3 dB}
  off: ideal
"""
EXPECTED = Bench(
    sample_rate_hz=1_400_000_000,
    count=10,
    enabled=True,
    at="02:30",
    due=date(2027, 3, 31),
    modes=("fast", "step-a"),
    channel=2,
    start_hz=1e6,
    routes={"Off": Route(gain_db=-3), "off": "ideal"},
)


def parse(text):
    return parse_yaml(f.TextFile("b.yaml", text))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("sample_rate:", "Sample Rate :"),
        ("sample_rate:", "SAMPLE-RATE:"),
        ("sample_rate:", "sample_rate_hz:"),
        ("1.4e9", "1,4 ghz"),
        ("010", "1e1"),
        ("enabled: on", "enabled: YES"),
        ("2027-03-31", "31 March 2027"),
        ("[fast, step-a]", "[FAST, Step_A]"),
        ("ideal", "Ideal"),
        (" ", "\xa0"),
        ("sample_rate", "---\n\n# title\nsample_rate"),
    ],
)
def test_typed_forms_give_the_same_model(old, new):
    assert parse(CLEAN.replace(old, new)).validate(Bench) == EXPECTED


def test_scalars_stay_text():
    document = parse("on: [off, 1.4e9, 12:30, 010, .nan, '', 'null']\nempty:\nnull: null\n")
    texts = ["off", "1.4e9", "12:30", "010", ".nan", "", "null"]
    assert document.data == {"on": texts, "empty": None, "null": None}


def test_anchors_and_merges():
    data = parse("a: &a {x: 1, y: 2}\nb: &b {y: 3, z: 4}\nc: {x: 0, <<: [*a, *b]}\nd: *a\n").data
    assert data["c"] == {"x": "0", "y": "2", "z": "4"}
    assert data["d"] == data["a"] and data["d"] is not data["a"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sample_rate", "sampel_rate", "line 1: sampel_rate: unknown key. Did you mean 'sample_rate'?"),
        ("sample_rate: 1.4e9\n", "", "line 1: the key 'sample_rate' is missing"),
        ("1.4e9", "-1 MHz", "line 1: sample_rate: must be more than 0, but is '-1 MHz'"),
        ("1.4e9", "", "line 1: sample_rate: expected a frequency such as 136 MHz, but found nothing"),
        ("1.4e9", "nan", "line 1: sample_rate: 'nan' is not a number"),
        ("010", "1.5", "line 2: count: '1.5' is not a whole number"),
        ("enabled: on", "enabled: of", "line 3: enabled: 'of' is neither on nor off"),
        ("step-a", "step-q", "line 6: modes[2]: 'step-q' is not a choice here. Did you mean 'step-a'?"),
        ("[fast, step-a]", "fast", "line 6: modes: expected a list"),
        ("channel: 2", "count: 2", "line 7: the key 'count' is repeated from line 2"),
        ("channel: 2", "Count: 2", "line 7: Count: this repeats the key 'count'"),
        ("channel: 2", "levels:\n- 1\n- x", "line 9: levels[2]: 'x' is not a number"),
        ("{gain:", "{gian:", "line 10: routes.Off.gian: unknown key. Did you mean 'gain'?"),
        ("-3 dB", "3 dB", "line 10: routes.Off: a fixture has no gain."),
        ("ideal", "idael", "line 11: routes.off: 'idael' is not a choice here. Did you mean 'ideal'?"),
        ("010", "!!python/name:os.getcwd", "line 2: YAML tags are not allowed"),
        ("enabled", "---\nenabled", "line 4: a second document"),
        ("010", "&a [*a]", "line 2: the alias *a has no complete"),
        ("count: 010", "[a]: 1", "line 2: a key must be plain text"),
        ("count: 010", "<<: 1", "line 2: << takes a block"),
        ("  off", "\toff", "line 11: this line is indented with a tab"),
        ("step-a]", "step-a", "line 7: this is not valid YAML"),
    ],
)
def test_errors_name_file_line_key_and_cause(old, new, message):
    with pytest.raises(f.InputError, match="^" + re.escape(f"b.yaml, {message}")):
        parse(CLEAN.replace(old, new)).validate(Bench)


def test_a_part_is_validated_where_it_lies():
    document = parse(CLEAN)
    assert document.validate(Route, at=["ROUTES", "Off"]) == Route(gain_db=-3)
    assert document.validate(f.Frequency, at=["sample_rate_hz"]) == 1.4e9
    assert document.where(["routes", "off", "absent", 3]) == "b.yaml, line 11"
    with pytest.raises(f.InputError, match=r"line 10: routes\.Off\.gain: '1 V' has a unit"):
        document.validate(Route, at=["routes", "Off"], data={"gain": "1 V"})


@pytest.mark.parametrize("value", [True, math.nan, math.inf, 10**400, [1]], ids=lambda value: str(value)[:5])
@pytest.mark.parametrize("name", ["sample_rate_hz", "count"])
def test_python_values_are_checked_too(name, value):
    with pytest.raises(ValidationError):
        Bench(**{"sample_rate_hz": 1, name: value})


def test_a_long_count_is_not_rounded():
    assert parse(f"{2**63 + 1}").validate(f.Count) == 2**63 + 1


def test_the_schema_fits_what_an_editor_sees():
    schema = Bench.model_json_schema()
    seen = yaml.safe_load(CLEAN.replace("Off:", "a:").replace("off:", "b:")) | {"due": "2027-03-31"}
    jsonschema.validate(seen, schema)
    for wrong in ({"sample_rate": [1]}, {"sample_rate": True}, {"rate": 1}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(seen | wrong, schema)


def test_two_fields_cannot_share_a_key():
    with pytest.raises(TypeError, match="share the key 'error'"):

        class Limits(f.Model):
            error_db: f.Decibels
            error_deg: f.Angle


def test_with_no_near_spelling_the_choices_are_listed():
    assert suggest("zzz", ["fit", "vvm"]) == "The choices are: 'fit', 'vvm'."
