"""From a sequence to a plan, from a plan to a logged run, and from a run to a judged calibration."""

from .applying import correct_recording, correct_table, format_corrected, load_calibration, table_of_recording
from .assessing import assess
from .checking import check_bench
from .compiler import CompiledSequence, compile_sequence
from .concluding import Outcome, conclude
from .controls import Controls, Progress
from .direct import measure_directly
from .exporting import export
from .findings import Finding
from .importing import import_run
from .logged import LoggedRun, load_run
from .plan import Plan, Setting, Step
from .running import resume_run, run_sequence
from .scaffold import init_folder
from .schedule import run_schedule, upcoming
from .schedule_file import Job, load_schedule
from .slots import Turn
from .solving import SolveOptions, solve, solve_table

__all__ = [
    "CompiledSequence",
    "Controls",
    "Finding",
    "Job",
    "LoggedRun",
    "Outcome",
    "Plan",
    "Progress",
    "Setting",
    "SolveOptions",
    "Step",
    "Turn",
    "assess",
    "check_bench",
    "compile_sequence",
    "conclude",
    "correct_recording",
    "correct_table",
    "export",
    "format_corrected",
    "import_run",
    "init_folder",
    "load_calibration",
    "load_run",
    "load_schedule",
    "measure_directly",
    "resume_run",
    "run_schedule",
    "run_sequence",
    "solve",
    "solve_table",
    "table_of_recording",
    "upcoming",
]
