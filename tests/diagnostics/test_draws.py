"""Our intervals and convergence statistics equal ArviZ's."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

from nonignorable.diagnostics.draws import statistics


@pytest.mark.parametrize("shape", [(4, 1000), (2, 301)])
@pytest.mark.parametrize("kind", ["independent", "sticky", "tied", "apart", "antithetic"])
def test_statistics_equal_arviz(kind, shape):
    noise = np.random.default_rng(0).normal(size=(5, *shape))
    values = {
        "independent": np.exp(noise),
        "sticky": signal.lfilter([1], [1, -0.9], noise),
        "tied": noise.round(),
        "apart": noise + np.arange(shape[0])[:, None],
        "antithetic": signal.lfilter([1], [1, 0.4], noise),
    }[kind]
    ours = statistics(values, 0.9)
    np.testing.assert_allclose(ours["ess"], array_stats.ess(values), rtol=1e-6)
    np.testing.assert_allclose(ours["r_hat"], array_stats.rhat(values), rtol=1e-6)
    np.testing.assert_allclose(ours["mcse"], array_stats.mcse(values), rtol=1e-6)
    interval = array_stats.hdi(values.reshape(5, -1), 0.9)
    np.testing.assert_allclose(np.column_stack([ours["lower"], ours["upper"]]), interval)


def test_a_constant_has_no_convergence_statistics():
    result = statistics(np.full((1, 4, 100), 0.3))
    assert result["sd"][0] == 0
    assert np.isnan([result["ess"][0], result["r_hat"][0]]).all()
