"""From a sequence to a plan, from a plan to a logged run, and from a run to a judged calibration."""

from ..formats.results import format_corrected
from .acquisition.running import resume_run, run_sequence
from .acquisition.safety.off import confirm_safe, switch_off
from .acquisition.safety.unsafe_state import restore_safety
from .acquisition.through_run import measure_through
from .acquisition.voltmeter_run import measure_directly
from .bench_check.check import check_bench
from .bench_check.findings import Finding
from .controls import Controls, Progress, Prompt
from .exchange.applying import (
    correct_recording,
    correct_table,
    load_antenna,
    table_of_recording,
)
from .exchange.archiving import Archived, archive_runs
from .exchange.choosing import load_calibration
from .exchange.exporting import export
from .exchange.importing import import_run
from .exchange.init_folder import init_folder
from .exchange.other_software import ExportOptions
from .exchange.transferring import transfer
from .plan import Plan, Setting, Step
from .planning.compiler import CompiledSequence, compile_sequence
from .results.assessing import assess
from .results.concluding import Outcome, conclude
from .results.logged_run import LoggedRun, load_run
from .results.solving import SolveOptions, solve, solve_table
from .schedule.schedule_file import Job, load_schedule
from .schedule.scheduler import Turn
from .schedule.service import run_schedule, send_test_message, upcoming
from .schedule.status import schedule_status

__all__ = [
    "Archived",
    "CompiledSequence",
    "Controls",
    "ExportOptions",
    "Finding",
    "Job",
    "LoggedRun",
    "Outcome",
    "Plan",
    "Progress",
    "Prompt",
    "Setting",
    "SolveOptions",
    "Step",
    "Turn",
    "archive_runs",
    "assess",
    "check_bench",
    "compile_sequence",
    "conclude",
    "confirm_safe",
    "correct_recording",
    "correct_table",
    "export",
    "format_corrected",
    "import_run",
    "init_folder",
    "load_antenna",
    "load_calibration",
    "load_run",
    "load_schedule",
    "measure_directly",
    "measure_through",
    "restore_safety",
    "resume_run",
    "run_schedule",
    "run_sequence",
    "schedule_status",
    "send_test_message",
    "solve",
    "solve_table",
    "switch_off",
    "table_of_recording",
    "transfer",
    "upcoming",
]
