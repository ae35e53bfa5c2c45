"""Mathematics on arrays: correlate, solve, correct, and say how well. No files and no clock."""

from .checks.assessment import Assessment, Tolerance
from .checks.monte_carlo import check_by_monte_carlo
from .checks.step_b_against_c import compare
from .checks.verification import verify
from .correction.polarization import Polarization
from .correction.tables import apply_calibration
from .equations.coherency import (
    coherency_matrix,
    degree_of_polarization,
    from_stokes,
    normalize,
    polarization_state,
    polarized_part,
    polarized_power,
    stokes,
    unpolarized_part,
)
from .equations.error_bounds import apparent_dop_range, exact_error_bound, tyler_error_bound
from .equations.receiver import (
    coherency_transform,
    condition_number,
    correct,
    distort,
    has_orthogonal_outputs,
    instrumental_polarization,
    is_unitary,
    ixr_db,
    mueller,
    output_polarizations,
)
from .equations.rotating_source import Orientation, SourceUncertainty
from .equations.uncorrected import (
    apparent_determinant,
    apparent_dop,
    apparent_parts,
    apparent_power,
    unpolarized_share,
)
from .equations.waves import (
    antenna_polarization,
    antenna_response,
    antenna_voltage,
    are_orthogonal,
    complex_polarization,
    ellipse,
    ellipse_from_stokes,
    jones_vector,
    orthogonal_polarization,
)
from .errors import InputError
from .feed.rotating_fit import solve_rotating_source
from .measurement.capture_table import CaptureTable, Influence, State
from .measurement.channel_flags import ChannelFlag, FlagKind
from .measurement.channel_grid import to_radio_frequency
from .measurement.correlator import CHANNEL_CORRELATION, Correlator, Spectrum, correlate
from .measurement.gain_changes import linearity
from .measurement.validity import Difference, Validity, differences
from .merit.definitions import FIGURES
from .merit.figures import Figure, figure, figure_change
from .merit.limits import Limit, judge
from .smoothing.model import smooth_calibration
from .solution.calibration import Calibration
from .solution.internal_diode import InternalDiode
from .solution.interpolation import interpolate
from .solvers.fit import solve_fit
from .solvers.single_source import solve_diode, solve_partial, solve_unpolarized
from .solvers.tyler import solve_noise, solve_tyler
from .solvers.voltmeter import Readings, solve_voltmeter
from .transfer.reading import with_internal_diode
from .transfer.stability import DiodeStability
from .transfer.update import transfer_calibration

__all__ = [
    "CHANNEL_CORRELATION",
    "FIGURES",
    "Assessment",
    "Calibration",
    "CaptureTable",
    "ChannelFlag",
    "Correlator",
    "Difference",
    "DiodeStability",
    "Figure",
    "FlagKind",
    "Influence",
    "InputError",
    "InternalDiode",
    "Limit",
    "Orientation",
    "Polarization",
    "Readings",
    "SourceUncertainty",
    "Spectrum",
    "State",
    "Tolerance",
    "Validity",
    "antenna_polarization",
    "antenna_response",
    "antenna_voltage",
    "apparent_determinant",
    "apparent_dop",
    "apparent_dop_range",
    "apparent_parts",
    "apparent_power",
    "apply_calibration",
    "are_orthogonal",
    "check_by_monte_carlo",
    "coherency_matrix",
    "coherency_transform",
    "compare",
    "complex_polarization",
    "condition_number",
    "correct",
    "correlate",
    "degree_of_polarization",
    "differences",
    "distort",
    "ellipse",
    "ellipse_from_stokes",
    "exact_error_bound",
    "figure",
    "figure_change",
    "from_stokes",
    "has_orthogonal_outputs",
    "instrumental_polarization",
    "interpolate",
    "is_unitary",
    "ixr_db",
    "jones_vector",
    "judge",
    "linearity",
    "mueller",
    "normalize",
    "orthogonal_polarization",
    "output_polarizations",
    "polarization_state",
    "polarized_part",
    "polarized_power",
    "smooth_calibration",
    "solve_diode",
    "solve_fit",
    "solve_noise",
    "solve_partial",
    "solve_rotating_source",
    "solve_tyler",
    "solve_unpolarized",
    "solve_voltmeter",
    "stokes",
    "to_radio_frequency",
    "transfer_calibration",
    "tyler_error_bound",
    "unpolarized_part",
    "unpolarized_share",
    "verify",
    "with_internal_diode",
]
