import gc
import os

import pytest
from hypothesis import settings

from optframe._conformance import cases
from tests.manual import examples

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

# The libraries that the tests import hold a great many objects. Searching them for garbage, again
# and again, would slow every test. Hypothesis objects to gc.freeze, so this only makes it rare.
gc.set_threshold(50_000)


@pytest.fixture
def few_cases(monkeypatch):
    """One problem for each check of the conformance kit, where the problems are not the subject."""
    monkeypatch.setattr(cases, "CASES", {check: group[:1] for check, group in cases.CASES.items()})


@pytest.fixture(scope="session")
def paper_tables(tmp_path_factory):
    """What ``optframe paper`` prints. It makes 1,200 runs, so the test processes share it."""
    own = tmp_path_factory.getbasetemp()
    shared = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "paper.txt"
    if not shared.exists():
        draft = own / "paper.draft"
        draft.write_text(examples.python("-m", "optframe", "paper", cwd=own), encoding="utf-8")
        draft.replace(shared)
    return shared.read_text(encoding="utf-8")
