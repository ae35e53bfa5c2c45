"""Input that is past a limit of size, which must be refused cheaply."""

from polbench import formats as f
from polbench.formats.yaml import parse_yaml

CAPTURES = "state,frequency_mhz,j11,j22,j12_re,j12_im,n,in_j11,in_j22,in_j12_re,in_j12_im\n"
ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))
OVERSIZED = {
    "aliases": (parse_yaml, "a", lambda: ALIASES),
    "long aliases": (parse_yaml, "a", lambda: f"- &a {'x' * 500_000}\n" + "- *a\n" * 1000),
    "nesting": (parse_yaml, "a", lambda: "[" * 500_000),
    "nested aliases": (
        parse_yaml,
        "a",
        lambda: "- &0 x\n" + "".join(f"- &{i + 1} [*{i}]\n" for i in range(2000)),
    ),
    "yaml size": (parse_yaml, "a", lambda: "#" * 2_000_000),
    "enr size": (f.parse_enr, "a", lambda: "1 1\n" * 500_000),
    "ports": (f.parse_touchstone, "a.ts", lambda: "# RI\n[Number of Ports] 999999999\n1 0 0\n"),
    "lines": (f.parse_captures, "a", lambda: CAPTURES + "\n" * 5_000_000),
    "line length": (f.parse_captures, "a", lambda: CAPTURES + "1" * 2_000_000),
    "ragged": (
        f.parse_captures,
        "a",
        lambda: CAPTURES + "".join(f"{i},{i},1,1,0,0,,,,,\n" for i in range(1100)),
    ),
}
"""By case: the parser, the file's name, and what makes its text."""

ENDLESS_STEPS = {
    "repeat: {times: 100000, steps: [{repeat: {times: 100000, steps: [{capture: a}]}}]}": "100000 steps",
    "repeat: {times: 50001, steps: [{capture: a}, {capture: b}]}": "100000 steps",
    "repeat: {times: 100001, steps: [{capture: a}]}": "at most 100000",
    "sweep: {name: n, values: [a, b], steps: [{voltmeter: {output: 1, points: 60000}}]}": "100000 steps",
    "sweep: {name: f, over: band, points: 99999, steps: [{source: tone, frequency: $f, capture: a}]}": (
        "5000"
    ),
    "include: deep0": "nested deeper than the limit of 16",
    "include: wide0": "limit of 5000 steps",
    "include: long0": "limit of 1048576 characters",
}
"""Steps of a sequence, and the refusal of each. They include the files of `write_endless_sequences`."""


def write_endless_sequences(folder):
    """Chains of includes that nest too deep, unfold to 9¹² steps, and make a parameter of 3 × 9¹⁷ letters."""
    for n in range(17):
        (folder / f"deep{n}.yaml").write_text(f"steps: [{{include: deep{n + 1}}}]")
        calls = f"{{include: wide{n + 1}}}, " * 9 if n < 12 else "{wait: 0 s}"
        (folder / f"wide{n}.yaml").write_text(f"steps: [{calls}]")
        call = f"{{include: {{sequence: long{n + 1}, with: {{x: {'$x' * 9}}}}}}}"
        (folder / f"long{n}.yaml").write_text(f"parameters: {{x: abc}}\nsteps: [{call}]")
