import itertools

import pytest

import sweeps
from sweeps.execution import stages
from sweeps.execution.api import launch
from sweeps.execution.dispatch import Dispatcher
from sweeps.execution.reporter import Reporter


def test_tasks_are_made_only_as_others_finish(client, small_config, tmp_path, monkeypatch):
    made, ahead = [], []
    dispatch = Dispatcher.run

    def watched(self, function, job, items, retry):
        counted = (made.append(item) or item for item in items)
        for done, result in zip(itertools.count(1), dispatch(self, function, job, counted, retry)):
            ahead.append(len(made) - done)
            yield result

    monkeypatch.setattr(Dispatcher, "run", watched)
    config = small_config({"block": 2}) | {"cluster": {"workers": 1}}
    launch(config, tmp_path, Reporter(), client=client)
    assert len(made) == 40 and max(ahead) <= 4


def test_aggregating_on_the_workers_gives_the_same_store(
    client, small_config, tmp_path, monkeypatch, assert_same_results
):
    sweeps.run(small_config(), out=tmp_path / "here", client=client)
    begun = []

    class Stages(Reporter):
        def begin(self, name, *_):
            begun.append(name)

    monkeypatch.setattr(stages, "_READ_HERE_BYTES", 0)
    launch(small_config(), tmp_path / "spread", Stages(), client=client)
    assert begun == ["realisations", "aggregating"]
    assert_same_results(tmp_path / "spread", tmp_path / "here")
    assert sweeps.decision_table(tmp_path / "spread") == sweeps.decision_table(tmp_path / "here")


def test_a_launcher_stops_when_its_store_is_taken_away(client, small_config, tmp_path):
    class Remove(Reporter):
        def begin(self, *_):
            (tmp_path / "store" / "work" / "zarr.json").unlink()

    with pytest.raises(sweeps.RunError, match="removed or taken over"):
        launch(small_config(), tmp_path / "store", Remove(), client=client)
    assert not list(tmp_path.glob("store/work/*/done/c*"))
