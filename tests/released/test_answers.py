"""A model that a release stored gives the answers that the release gave."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sensorsel as ss
from tests.released.answers import answers

FOLDERS = [path.parent for path in Path(__file__).parents[1].glob("io/stored/*/all_answers.npz")]
STORED = sorted(path for folder in FOLDERS for path in folder.glob("*.sensorsel"))
assert STORED


@pytest.mark.parametrize("stored_again", [False, True])
@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_every_answer_is_the_releases(path, stored_again, tmp_path):
    model = ss.load(path)
    if stored_again:
        ss.save(model, tmp_path / "again")
        model = ss.load(tmp_path / "again")
    found = answers(path.stem, model)
    with np.load(path.with_name("all_answers.npz")) as recorded:
        assert found.keys() == {key for key in recorded if key.startswith(f"{path.stem}: ")}
        for question, answer in found.items():
            assert_allclose(answer, recorded[question], 1e-5, 1e-5, err_msg=question)
