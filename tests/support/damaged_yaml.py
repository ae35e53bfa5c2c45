"""Valid YAML files with a few values replaced, removed or renamed."""

import yaml
from hypothesis import strategies as st

from support.lab import READER, WRITER

_WORDS = (
    *("", "0", "-1", "2", "1e400", "nan", "1e-300", "1e30", "auto", "off", "tone", "both", "ideal", "manual"),
    *("3 dB", "-300 dB", "400 dBm", "1 Hz", "5 GHz", "$", "$repeats", "${levels}", "a $levels", "é\n", "."),
    *("swapped", "bypassed", "digitizer", "fixture", "1:2", "steps", "gain", "touchstone", "measured", "a.b"),
)
_VALUES = st.recursive(
    st.none() | st.sampled_from(_WORDS),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(_WORDS), inner, max_size=2),
    max_leaves=3,
)


def _places(block):
    for key in list(block) if isinstance(block, dict) else range(len(block)):
        yield block, key
        if isinstance(block[key], dict | list):
            yield from _places(block[key])


@st.composite
def mutants(draw, path):
    content = yaml.load(path.read_text("utf-8"), READER)
    for _ in range(draw(st.integers(1, 2))):
        places = list(_places(content))
        if not places:
            break
        block, key = places[draw(st.integers(0, len(places) - 1))]
        change = draw(st.sampled_from(["word", "word", "value", "remove", "rename"]))
        if change == "remove":
            del block[key]
        elif change == "rename" and isinstance(block, dict):
            block[draw(st.sampled_from(_WORDS))] = block.pop(key)
        else:
            block[key] = draw(_VALUES if change == "value" else st.sampled_from(_WORDS))
    return yaml.dump(content, Dumper=WRITER, sort_keys=False)
