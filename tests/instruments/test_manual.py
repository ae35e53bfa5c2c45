"""What the operator is asked, and what becomes of typing errors and of an absent operator."""

import pytest

from polbench.instruments.errors import BenchFault
from polbench.instruments.link import Links

from support.scripted_instrument import make_options, open_driver


class Typist:
    def __init__(self, *lines):
        self.lines, self.prompts = list(lines), []

    def __call__(self, prompt):
        self.prompts.append(prompt)
        if not self.lines:
            raise BenchFault("The terminal is gone.")
        return self.lines.pop(0)


def manual(role, operator, **keys):
    return open_driver(Links(), role, "manual", operator, **keys)


def test_a_manual_instrument_needs_an_operator_and_no_address():
    assert make_options("generator", "manual").needs_operator
    assert not make_options("generator", "scpi-generator", address="GPIB0::19::INSTR").needs_operator


def test_only_changes_are_asked_for():
    typist = Typist("", "", "")
    source = manual("noise_source", typist)
    for on in (False, False, True, True, False):
        source.set_on(on)
    source.make_safe()
    assert [prompt.split()[4] for prompt in typist.prompts] == ["OFF,", "ON,", "OFF,"]


def test_a_typing_error_is_asked_again():
    typist = Typist("", "-2O", "nan", "1e9", "-20 dB", "900", "90")
    assert manual("voltmeter", typist).read_ratio(136e6) == pytest.approx(0.1j)
    assert "-2O" in typist.prompts[2]
    assert not typist.lines


def test_endless_typing_errors_end():
    with pytest.raises(BenchFault, match="no usable answer"):
        manual("voltmeter", lambda _: "what?").read_ratio(136e6)


def test_a_state_that_was_never_set_is_asked_for_once():
    generator = manual("generator", Typist("maybe", "No", "136 MHz", "-10"))
    attenuator = manual("attenuator", Typist("3.5", "3"), maximum="10 dB")
    for _ in range(2):
        assert (generator.is_on(), generator.read_tone()) == (False, (136e6, -10))
        assert attenuator.read_attenuation_db() == 3


def test_a_temperature_needs_its_unit_and_stands_for_a_while():
    thermometer = manual("thermometer", Typist("23", "296 K"))
    assert [thermometer.read_temperature_k() for _ in range(2)] == [296, 296]


@pytest.mark.parametrize("operator", [None, Typist()])
def test_with_nobody_there_make_safe_says_what_is_left_to_do(operator):
    with pytest.raises(BenchFault, match=r"noise_source \(manual\).*Switch the noise source OFF"):
        manual("noise_source", operator).make_safe()
    manual("switches", operator, switches={"feed": "2"}).make_safe()


def test_an_unanswered_instruction_may_have_been_carried_out():
    typist = Typist("")
    source = manual("noise_source", typist)
    source.make_safe()
    with pytest.raises(BenchFault):
        source.set_on(True)
    with pytest.raises(BenchFault, match="OFF"):
        source.make_safe()
