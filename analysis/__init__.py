"""Mathematics on arrays: correlate, solve, correct, and say how well. No files and no clock."""

from .antennas import (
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
from .apparent import apparent_determinant, apparent_dop, apparent_parts, apparent_power, unpolarized_share
from .assessment import Assessment, Tolerance
from .bounds import apparent_dop_range, exact_error_bound, tyler_error_bound
from .calibration import Calibration
from .closed_form import solve_noise, solve_tyler
from .coherency import (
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
from .comparison import compare
from .correction import apply_calibration
from .correlator import CHANNEL_CORRELATION, Correlator, Spectrum, correlate, to_radio_frequency
from .errors import InputError
from .figures import FIGURES, Figure, figure, figure_change
from .fit import solve_fit
from .interpolation import interpolate
from .limits import Limit, judge
from .monte_carlo import check_by_monte_carlo
from .polarization import Polarization
from .single_source import solve_diode, solve_partial, solve_unpolarized
from .table import CaptureTable, Influence, State
from .verification import verify
from .voltmeter import Readings, solve_voltmeter
from .waves import (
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

__all__ = [
    "CHANNEL_CORRELATION",
    "FIGURES",
    "Assessment",
    "Calibration",
    "CaptureTable",
    "Correlator",
    "Figure",
    "Influence",
    "InputError",
    "Limit",
    "Polarization",
    "Readings",
    "Spectrum",
    "State",
    "Tolerance",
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
    "mueller",
    "normalize",
    "orthogonal_polarization",
    "output_polarizations",
    "polarization_state",
    "polarized_part",
    "polarized_power",
    "solve_diode",
    "solve_fit",
    "solve_noise",
    "solve_partial",
    "solve_tyler",
    "solve_unpolarized",
    "solve_voltmeter",
    "stokes",
    "to_radio_frequency",
    "tyler_error_bound",
    "unpolarized_part",
    "unpolarized_share",
    "verify",
]
