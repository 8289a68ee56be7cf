import subprocess
import sys

from bayesdeg.numerics.cache import marker


def test_the_process_that_compiles_ahead_runs_to_its_end():
    """Its errors are shown to nobody, and would only make a first run slow."""
    done = marker("ahead")
    done.unlink(missing_ok=True)
    subprocess.run([sys.executable, "-m", "bayesdeg.analysis.ahead"], check=True)
    assert done.exists()
