"""A folder of files to edit for a new bench, with JSON Schemas for editors."""

import json
import os
from pathlib import Path
from typing import Any

from pydantic.json_schema import models_json_schema

from ...formats import InputError, write_atomic
from ...formats.spelling import suggest
from ...instruments.bench_file import BenchFile
from ...instruments.registry import ROLES, driver_names, find_driver
from ...sequences import FOLDER
from ..planning.sequence_file import SequenceFile
from ..results.limits_file import LimitsFile
from ..schedule.schedule_file import ScheduleFile
from .importing import ImportFile

TEMPLATES = ("full-rack", "low-cost", "sdr", "voltmeter-only", "vna", "antenna-range")
_VOLTMETER_ALONE = ("voltmeter-only", "vna")
_WITH_AN_OPERATOR = ("low-cost", "sdr", "vna", "antenna-range")


def init_folder(folder: str | os.PathLike[str], template: str = "full-rack") -> list[Path]:
    """Write a bench file, the sequences, limits, a schedule and their JSON Schemas, for a user to edit.

    Args:
        folder: Where to write them. It is created if necessary.
        template: One of `TEMPLATES`. A bench that needs an operator gets no schedule.

    Returns:
        The paths of the files.

    Raises:
        InputError: There is no such template, or one of the files exists. Nothing is written then.
    """
    if template not in TEMPLATES:
        raise InputError(f"There is no template {template!r}. {suggest(template, TEMPLATES)}")

    def with_schema(path: Path, schema: str, up: str = "") -> str:
        return f"# yaml-language-server: $schema={up}schemas/{schema}.json\n{path.read_text('utf-8')}"

    # With no digitizer there is neither N nor verify, so that bench has limits and a schedule of its own.
    prefix = "voltmeter-only-" if template in _VOLTMETER_ALONE else ""
    files = {
        "bench.yaml": with_schema(FOLDER / "benches" / f"{template}.yaml", "bench"),
        "limits.yaml": with_schema(FOLDER / "unattended" / f"{prefix}limits.yaml", "limits"),
        "schedule.yaml": with_schema(FOLDER / "unattended" / f"{prefix}schedule.yaml", "schedule"),
        "polbench.service": (FOLDER / "unattended" / "polbench.service").read_text("utf-8"),
        **{
            f"sequences/{path.name}": with_schema(path, "sequence", "../")
            for path in sorted(FOLDER.glob("*.yaml"))
        },
        **{f"schemas/{name}.json": json.dumps(schema, indent=1) + "\n" for name, schema in schemas().items()},
    }
    if template not in _VOLTMETER_ALONE:
        files["noise-source.enr"] = (FOLDER / "benches" / "noise-source.enr").read_text("utf-8")
    if template in _WITH_AN_OPERATOR:
        del files["schedule.yaml"], files["polbench.service"]
    paths = {Path(folder, name): text for name, text in files.items()}
    if taken := [str(path) for path in paths if path.exists()]:
        raise InputError(f"{taken[0]} exists already, and nothing was written. Choose an empty folder.")
    for path, text in paths.items():
        write_atomic(path, text)
    return list(paths)


def schemas() -> dict[str, dict[str, Any]]:
    """The JSON Schema of each kind of YAML file."""
    models = {"sequence": SequenceFile, "limits": LimitsFile, "schedule": ScheduleFile, "import": ImportFile}
    every = {"bench": _bench_schema(), **{name: model.model_json_schema() for name, model in models.items()}}
    return {name: _for_editors(schema, parameters=name == "sequence") for name, schema in every.items()}


def _for_editors(schema: Any, *, parameters: bool) -> Any:
    """Allow `$name` for any choice or list, and choices such as 8494 and off as parsers type them."""
    if isinstance(schema, list):
        return [_for_editors(item, parameters=parameters) for item in schema]
    if not isinstance(schema, dict):
        return schema
    schema = {key: _for_editors(value, parameters=parameters) for key, value in schema.items()}
    choices = [choice for choice in schema.get("enum", ()) if isinstance(choice, str)]
    parsed = [int(choice) for choice in choices if choice.isdecimal()]
    if "off" in choices:
        parsed.append(False)
    others: list[Any] = [{"enum": parsed}] if parsed else []
    if parameters and ("enum" in schema or schema.get("type") == "array"):
        others.append({"type": "string", "pattern": r"\$"})
    notes = {key: schema.pop(key) for key in ("title", "description", "default") if others and key in schema}
    return {"anyOf": [schema, *others], **notes} if others else schema


def _bench_schema() -> dict[str, Any]:
    options = {role: {name: find_driver(role, name).Options for name in driver_names(role)} for role in ROLES}
    every = [BenchFile, *(model for drivers in options.values() for model in drivers.values())]
    references, schema = models_json_schema([(model, "validation") for model in every])
    blocks = schema["$defs"]["Instruments"]["properties"]
    for role, drivers in options.items():
        block = {
            "type": "object",
            "required": ["driver"],
            "properties": {
                "driver": {"anyOf": [{"enum": list(drivers)}, {"type": "string", "pattern": ":"}]}
            },
            "allOf": [
                {"if": {"properties": {"driver": {"const": name}}}, "then": references[model, "validation"]}
                for name, model in drivers.items()
            ],
        }
        blocks[role] = {"type": "object", "additionalProperties": block} if role == "switches" else block
    return {**schema, **references[BenchFile, "validation"]}
