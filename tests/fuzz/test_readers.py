"""The fuzzer's checks, on seeded mutations."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fuzz.readers import TARGETS

pytestmark = pytest.mark.filterwarnings("ignore")
PIECES = st.sampled_from(
    [b"", b",", b";", b"\n", b'"', b" ", b"-", b"9" * 25, b"\xff", b"e999", b"time", b":", b"."]
)


@settings(max_examples=150)
@pytest.mark.parametrize("name", ["table", "coords", "graph", "model"])
@given(data=st.data())
def test_mutations(tmp_path_factory, name, data):
    mutate(tmp_path_factory, name, data)


@settings(max_examples=20)
@pytest.mark.parametrize("name", ["published", "live"])
@given(data=st.data())
def test_mutations_that_take_longer(tmp_path_factory, name, data):
    mutate(tmp_path_factory, name, data)


def mutate(tmp_path_factory, name, data):
    target, seeds = TARGETS[name]
    content = data.draw(st.sampled_from(seeds()))
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(content)))
        content = content[:at] + data.draw(PIECES) + content[at + data.draw(st.integers(0, 4)) :]
    target(tmp_path_factory.getbasetemp() / "fuzzed.csv", content)
