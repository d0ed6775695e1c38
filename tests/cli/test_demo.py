import re
import subprocess
import sys
from pathlib import Path

from matplotlib.image import imread


def sensorsel(*arguments):
    command = [Path(sys.executable).with_name("sensorsel"), *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def test_the_demo_beats_random_sets_and_draws(tmp_path):
    result = sensorsel("demo", "-o", tmp_path / "figure.png")
    assert result.returncode == 0, result.stderr
    chosen, median, _, mean_only = map(float, re.findall(r" (\d+\.\d\d) ", result.stdout))
    assert chosen < median < mean_only
    assert imread(tmp_path / "figure.png").std() > 0.05


def test_an_unwritable_figure_gets_one_line(tmp_path):
    result = sensorsel("demo", "-o", tmp_path / "absent" / "figure.png")
    assert result.returncode == 1
    assert re.fullmatch("error: .*absent.*\n", result.stderr)
