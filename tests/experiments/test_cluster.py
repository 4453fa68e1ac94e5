import os
import signal
import threading
import time
from functools import partial

import pytest
from distributed import LocalCluster
from joblib import parallel_config

from pcglib import PcgError
from pcglib.datasets import Corpus, samples
from pcglib.experiments import leaderboard, parallel
from pcglib.papers.jusak2016.experiments import beta_sweep
from pcglib.papers.jusak2016.original import extract_murmur


def experiments():
    cases = samples.labelled_excerpts(Corpus("simulated"), samples.spread(samples.annotated("test"), 8), 3)
    board = leaderboard.score(cases, ["cyclenet", "papadaniil2014", "jusak2021"], trials=10).drop_vars(
        "times_real_time"
    )
    names = {"__name__": "__main__", "extract_murmur": extract_murmur}
    exec(
        "def mine(recording, beta): return extract_murmur(recording, 'EEMD', beta, 0.3, 3, 0)", names
    )  # as in a notebook
    methods = {
        "CEEMD": partial(extract_murmur, algorithm="CEEMD", threshold=0.2, trials=3, seed=0),
        "mine": names["mine"],
    }
    return board, beta_sweep(methods, {case.name: case.recording for case in cases[:2]}, [0.1, 0.5], trials=3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_cluster_gives_the_numbers_of_one_process_even_when_a_worker_is_killed(tmp_path, monkeypatch):
    monkeypatch.setenv("PCGLIB_CACHE", str(tmp_path / "alone"))
    with parallel_config(backend="sequential"):
        alone = experiments()

    monkeypatch.setenv("PCGLIB_CACHE", str(tmp_path / "cluster"))
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, cluster.get_client() as client:
        monkeypatch.setenv(parallel.SCHEDULER, cluster.scheduler_address)
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            for _ in range(6000):
                busy = [address for address, tasks in client.processing().items() if tasks]
                if busy and list(tmp_path.glob("cluster/**/*.pkl")):
                    os.kill(pids[busy[0]], signal.SIGKILL)
                    return killed.append(busy[0])
                time.sleep(0.01)

        (killer := threading.Thread(target=kill_a_busy_worker)).start()
        spread = experiments()
        killer.join()
    assert killed and all(one.identical(other) for one, other in zip(alone, spread))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_scheduler_with_no_workers_is_reported_and_a_late_worker_is_used(monkeypatch, capsys):
    options = {"n_workers": 0, "processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(protocol="tcp", **options) as cluster:
        monkeypatch.setenv(parallel.SCHEDULER, cluster.scheduler_address)
        parallel.check_cluster(cluster.scheduler_address)
        assert "has no workers" in capsys.readouterr().err
        with monkeypatch.context() as patch, pytest.raises(PcgError, match="has had no workers"):
            patch.setattr(parallel, "_WORKERLESS", 0)
            parallel.starmap(abs, [(-1,)], "")
        assert "dask worker tcp://" in capsys.readouterr().err
        monkeypatch.setattr(parallel, "_say_no_workers", lambda _: cluster.scale(1))
        assert parallel.starmap(abs, [(-1,), (2,)], "") == [1, 2]
