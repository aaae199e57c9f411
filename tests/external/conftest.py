import highspy
import pytest
from support import INSTANCES


@pytest.fixture
def farmer(tmp_path):
    """Writes the farmer's files with some text replaced, as in `farmer(sto=("0.3333333333", "0.3"))`."""

    def write(**edits):
        for suffix in ("cor", "tim", "sto"):
            text = (INSTANCES / "farmer" / f"farmer.{suffix}").read_text()
            edit = edits.get(suffix, ())
            if isinstance(edit, str):
                text, edit = edit, ()
            for old, new in zip(edit[::2], edit[1::2], strict=True):
                assert old in text
                text = text.replace(old, new)
            (tmp_path / f"farmer.{suffix}").write_text(text)
        return tmp_path / "farmer.cor"

    return write


@pytest.fixture
def highs_optimum():
    """The optimum of an MPS file, by HiGHS's own reader."""

    def solve(path, relax=False):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("solve_relaxation", relax)
        highspy.Highs.resetGlobalScheduler(True)
        assert highs.readModel(str(path)) != highspy.HighsStatus.kError
        highs.run()
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return highs.getObjectiveValue()

    return solve
