"""`polbench init`. The templates' addresses are placeholders, so only dry runs touch them."""

import json
import re

import pytest
import yaml
from jsonschema import Draft202012Validator

from polbench.procedures.exchange.init_folder import TEMPLATES

from support.benches import polbench, small_bench
from support.lab import ENR_ROWS, VOLTMETER_ONLY


class Editor(yaml.SafeLoader):
    """YAML 1.2, as editors read it: `off` and dates are text."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in each if not tag.endswith(("bool", "timestamp"))]
        for first, each in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }


@pytest.fixture(scope="module", params=TEMPLATES)
def made(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param, numbered=False)
    return folder, polbench("init", folder, "--template", request.param)


def complaints(path, text=None, loader=Editor):
    schema = json.loads((path.parent / re.match(r".*\$schema=(.*)", path.read_text())[1]).read_text())
    content = yaml.load(text or path.read_text(), loader)
    return [error.message for error in Draft202012Validator(schema).iter_errors(content)]


def test_the_steps_that_it_prints_lead_to_a_plan(made, monkeypatch):
    folder, ended = made
    monkeypatch.chdir(folder)
    assert ended.status == 0
    sequence = (re.findall(r"polbench run (\S+)", ended.out) or ["vvm"])[0]
    dry_run = ("run", sequence, "--bench", "bench.yaml", "--dry-run")
    if "ENR table" in ended.out:
        refused = polbench(*dry_run)
        assert refused.status == 2
        assert re.search("noise-source.enr: there are no rows .* Add your source's", refused.err)
        with (folder / "noise-source.enr").open("a") as file:
            file.write(ENR_ROWS)
    planned = polbench(*dry_run)
    assert (planned.status, "steps, duration about" in planned.out) == (0, True)
    if "needs an operator" in planned.out:
        assert "no schedule" in ended.out
        assert not (folder / "schedule.yaml").exists()
    else:
        assert polbench("schedule", "schedule.yaml", "--list").status == 0


@pytest.mark.parametrize("loader", [Editor, yaml.SafeLoader])
def test_every_file_fits_its_schema(made, loader):
    folder, _ = made
    paths = list(folder.rglob("*.yaml" if folder.name == "full-rack" else "[bl]*.yaml"))
    assert len(paths) >= 2
    assert {path.name: found for path in paths if (found := complaints(path, loader=loader))} == {}


def test_the_schemas_take_parameters_and_refuse_misspellings(tmp_path):
    polbench("init", tmp_path)
    for schema in (tmp_path / "schemas").iterdir():
        Draft202012Validator.check_schema(json.loads(schema.read_text()))
    step = "steps: [{source: $how, cables: $way, capture: {state: a, purpose: $why}}]"
    assert complaints(tmp_path / "sequences" / "full.yaml", step) == []
    for name, old, new in (
        ("bench.yaml", "max_input", "max_imput"),
        ("bench.yaml", "fft_size:", "fftsize:"),
        ("bench.yaml", "model: RC-1", "modle: RC-1"),
        ("bench.yaml", "hp-8508a", "hp-8508"),
        ("bench.yaml", "fixture: ideal", "fixture: idael"),
        ("sequences/step-b.yaml", "records: $", "record: $"),
        ("sequences/step-b.yaml", "source: noise", "source: nois"),
        ("limits.yaml", "within:", "withn:"),
        ("schedule.yaml", "timezone:", "timzone:"),
    ):
        assert complaints(tmp_path / name, (tmp_path / name).read_text().replace(old, new)), new


def test_an_edited_copy_counts_in_an_include_and_is_not_passed_over_in_silence(tmp_path):
    polbench("init", tmp_path, "--template", "voltmeter-only")
    sequences, options = tmp_path / "sequences", ("--bench", tmp_path / "bench.yaml", "--dry-run")
    assert "edited" not in polbench("run", "step-c", *options).err
    (sequences / "step-c.yaml").write_text("parameters: {points: 1}\nsteps: [{wait: 7 s}]")
    (sequences / "steps-ab.yaml").write_text(
        "parameters: {repeats: 1, records: 1, levels: 1}\nsteps: [{wait: 5 s}]"
    )
    assert "2 steps, duration about 0:00:12" in polbench("run", sequences / "full.yaml", *options).out
    assert "uses the shipped step-c, not your edited" in polbench("run", "step-c", *options).err


def test_the_voltmeter_benchs_schedule_and_limits_run(tmp_path):
    polbench("init", tmp_path, "--template", "voltmeter-only")
    schedule = tmp_path / "schedule.yaml"
    text = schedule.read_text().replace("bench: bench.yaml", "bench: bench/bench.yaml")
    schedule.write_text(text.replace("# parameters: {repeats: 8}", "parameters: {points: 2}"))
    with small_bench(tmp_path, **VOLTMETER_ONLY):
        ended = polbench("schedule", schedule, "--once", "--db", tmp_path / "log.db")
    assert ended.status == 0, ended.err
    assert json.loads((tmp_path / "calibration.json").read_text())["method"] == "vvm"


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "limits.yaml").write_text("mine")
    ended = polbench("init", tmp_path)
    assert (ended.status, "limits.yaml exists already" in ended.err) == (2, True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("limits.yaml", "mine")]
