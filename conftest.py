import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import kcjax
import kcref
from kcjax.cover import handover, site_collectors, working_set
from kcjax.cover.lifting import Lifting
from kcjax.data import far_rows, lattice
from kcref.model import rows, validation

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
def tiny_working_set(monkeypatch):
    """Makes a dozen rows behave as a billion do: a sample in memory, and passes in blocks."""
    monkeypatch.setattr(working_set, "ALL_ROWS", 0)
    monkeypatch.setattr(working_set, "SAMPLED_SITES", 2)
    monkeypatch.setattr(working_set, "ALL_SITES", 0)
    monkeypatch.setattr(lattice, "CELLS", 64)
    monkeypatch.setattr(lattice, "NET_ROWS", 8)
    monkeypatch.setattr(handover, "TINY_K", 0)
    monkeypatch.setattr(validation, "SAMPLE_ROWS", 2)
    monkeypatch.setattr(rows, "BLOCK_ROWS", 4)
    monkeypatch.setattr(site_collectors, "BATCH_SITES", 3)
    monkeypatch.setattr(far_rows, "NEAR_SHARE", 0.25)


@pytest.fixture
def dear_passes(tiny_working_set, monkeypatch):
    """A pass over a billion rows waits until the working set is solved, and tries near rows."""
    monkeypatch.setattr(Lifting, "is_due", lambda lifting: lifting._loop.is_closed)
