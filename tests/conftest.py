import pytest

import nonignorable as ni


@pytest.fixture(scope="session")
def nhanes():
    return ni.example("nhanes")


@pytest.fixture(scope="session")
def nfies():
    return ni.example("nfies")


@pytest.fixture(scope="session")
def towns():
    return ni.example("municipalities_sample")
