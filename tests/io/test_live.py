import io

import pandas as pd

from sensorsel.io._read._live import read_live
from sensorsel.io._read._options import Options


class LineByLine(io.BytesIO):
    def read1(self, size):
        return self.readline()


def test_what_a_row_has_settled_holds_for_the_next():
    source = LineByLine(b"time;a\n31/01/2024;20,5\n01/02/2024;20,125\n")
    found = [frame["a"].to_dict() for frame in read_live(source, Options())]
    assert found == [{pd.Timestamp("2024-01-31"): 20.5}, {pd.Timestamp("2024-02-01"): 20.125}]


def test_a_first_line_may_declare_the_delimiter():
    (frame,) = read_live(LineByLine(b"sep=;\nstep;a\n1;20,5\n"), Options())
    assert frame["a"].to_dict() == {1: 20.5}
