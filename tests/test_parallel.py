"""Results do not depend on where the work runs. The cluster is local, on loopback."""

import json
import os
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from support import NHANES, regression

import nonignorable as ni
from nonignorable import studies
from nonignorable.support import parallel

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "worker_dashboard_address": "127.0.0.1:0",
}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_fit_is_the_same_on_one_core_several_and_a_cluster(nhanes, client, monkeypatch):
    def fit(**options):
        return ni.proportion(nhanes, **NHANES, by="SDMVSTRA", **options).summary()

    local = fit()
    pd.testing.assert_frame_equal(fit(client=client), local, check_exact=True)
    monkeypatch.setattr(parallel, "cores", lambda: 1)
    pd.testing.assert_frame_equal(fit(), local, check_exact=True)


def test_indicators_are_the_same_on_a_cluster(client, monkeypatch):
    fit, wanted = regression(outcome="z", transform="log", draws=300), ["gini", {"top": np.max}]
    local = fit.indicators(wanted)
    pd.testing.assert_frame_equal(fit.indicators(wanted, client=client), local)
    monkeypatch.setattr(parallel, "cores", lambda: 1)
    pd.testing.assert_frame_equal(fit.indicators(wanted), local, check_exact=True)


def test_a_cluster_or_its_address_serves_as_a_client(nhanes, client):
    def fit(given):
        return ni.proportion(nhanes, **NHANES, by="race", client=given).summary()

    for given in (client.cluster, client.scheduler.address):
        pd.testing.assert_frame_equal(fit(given), fit(None), check_exact=True)
    with pytest.raises(ni.InputError, match="Give a Dask client, a cluster or a scheduler's"):
        fit(4)


def test_a_scheduler_with_no_workers_says_that_it_is_waiting(nhanes, monkeypatch):
    with LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as cluster:
        said = []

        def add_a_worker(message, file):
            said.append(message)
            cluster.scale(1)

        monkeypatch.setattr(parallel, "print", add_a_worker, raising=False)
        fit = ni.proportion(nhanes, **NHANES, model="ignorable", client=cluster)
    assert said[0].startswith("Waiting for a worker")
    assert fit.summary().n[0] == 7846


def test_a_study_is_the_same_for_any_workers(client):
    one = ni.study("poisson-mean", runs=25, workers=1)
    pd.testing.assert_frame_equal(
        ni.study("poisson-mean", runs=25, workers=2), one, check_exact=True
    )
    command = "-m nonignorable study poisson-mean --runs 25 --format json"
    command += f" --scheduler {client.scheduler.address}"
    output = subprocess.run(
        [sys.executable, *command.split()], capture_output=True, check=True
    ).stdout
    pd.testing.assert_frame_equal(pd.DataFrame(json.loads(output)["rows"]), one, check_exact=True)


def test_a_killed_worker_loses_nothing(client, tmp_path):
    def trial(marker, rng):
        mean = rng.random()
        if mean > 0.9 and not marker.exists():
            marker.touch()
            os._exit(1)
        yield {"truth": 0.5, "mean": mean, "lower": mean - 0.3, "upper": mean + 0.3}

    dying = partial(trial, tmp_path / "died")
    table = studies.repeat(dying, 100, client=client)
    assert (tmp_path / "died").exists()
    pd.testing.assert_frame_equal(table, studies.repeat(dying, 100, workers=1), check_exact=True)
