import gc
import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import kcjax
import kcref
from kcjax.tuning import overridden
from kcref.intake import validation
from kcref.rows import table as rows

# KCENTER_EXAMPLES=1000 turns the quick, seeded run into a long random one.
settings.register_profile(
    "kcenter",
    max_examples=int(os.environ.get("KCENTER_EXAMPLES", 20)),
    derandomize="KCENTER_EXAMPLES" not in os.environ,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("kcenter")

# The workers, and the processes that tests start, compile each kernel once between them.
os.environ["JAX_COMPILATION_CACHE_DIR"] = str(Path(__file__).parent / ".pytest_cache" / "kernels")
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"


def pytest_collection_finish():
    """Otherwise every full collection walks all the libraries that the tests import."""
    gc.freeze()


@pytest.fixture(scope="session")
def data_folder():
    default = Path(__file__).parent.parent / "shared" / "data"
    folder = Path(os.environ.get("KCENTER_DATA", default))
    if not (folder / "paper_optima.csv").exists():
        pytest.skip("the benchmark data is absent; set KCENTER_DATA to its folder")
    return folder


@pytest.fixture(params=[kcref, kcjax], ids=["kcref", "kcjax"])
def package(request):
    return request.param


@pytest.fixture
def tune():
    """Changes the tuning table until the test ends."""
    with ExitStack() as stack:
        yield lambda **changes: stack.enter_context(overridden(**changes))


@pytest.fixture
def tiny_samples(monkeypatch):
    monkeypatch.setattr(validation, "SAMPLE_ROWS", 2)
    monkeypatch.setattr(rows, "BLOCK_ROWS", 4)


@pytest.fixture
def tiny_working_set(tune, tiny_samples):
    """Makes a dozen rows behave as a billion do: a sample in memory, and passes in blocks."""
    tune(held_rows=0, held_screened_rows=0, held_sites=0, held_map_sites=0, sampled_sites=2)
    tune(resident_values=0, lattice_cells=64, net_rows=8, tiny_centers=0, scans_in_place=False)
