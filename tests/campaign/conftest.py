import pytest

from simhub.campaign import workload
from tests.campaign.studies import ROWS_PER_SHARD, SLOW, STUDY, run


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    monkeypatch.setattr(workload, "MOST_ROWS", ROWS_PER_SHARD)


@pytest.fixture
def study(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(STUDY)
    return path


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The folder of the slow study, run in one go by one worker."""
    folder = tmp_path_factory.mktemp("undisturbed")
    (folder / "study.toml").write_text(STUDY)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workload, "MOST_ROWS", ROWS_PER_SHARD)
        return run(folder / "study.toml", folder / "out", SLOW).path
