import pytest
from board_bench import learnt


@pytest.fixture(scope="session")
def pipe_run(tmp_path_factory):
    return learnt(tmp_path_factory.mktemp("run"))
