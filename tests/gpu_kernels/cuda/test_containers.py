import subprocess
import sys
from pathlib import Path

import pytest

DOCKER = Path(__file__).parents[3] / "docker"


@pytest.mark.parametrize("name", ["Dockerfile.cpu", "Dockerfile.cuda"])
def test_hadolint_finds_nothing(name):
    result = subprocess.run([Path(sys.executable).with_name("hadolint"), DOCKER / name], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
