"""A saved fit that is damaged is refused in words, and never half opened."""

import copy
import json
import shutil

import h5py
import numpy as np
import pytest
from support import DATA, areas

import nonignorable as ni
from nonignorable.support import limits

SAVED = sorted(DATA.glob("format_[456789]/*.nc"))


@pytest.fixture
def saved(tmp_path, nfies):
    ni.nonresponse(nfies, stasny=True, draws=50).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def places(value, path=()):
    """The way to every value inside nested JSON."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield (*path, key)
            yield from places(inner, (*path, key))


def damages(source):
    """Functions that each spoil one part of an open file."""
    with h5py.File(source) as file:
        record = json.loads(file["reduced_data"].attrs["fit"])
        arrays = [f"{group}/{name}" for group in file for name in file[group]]

    def set_value(path, value):
        owner = changed = copy.deepcopy(record)
        for key in path[:-1]:
            owner = owner[key]
        owner[path[-1]] = value
        return lambda file: file["reduced_data"].attrs.create("fit", json.dumps(changed))

    for path in places(record):
        for value in (None, -1, "x", [], [[1]], {"a": 1}):
            yield (path, value), set_value(path, value)
    for name in arrays:
        yield name, lambda file, name=name: file.__delitem__(name)


@pytest.mark.parametrize("source", SAVED, ids=lambda path: path.stem)
@pytest.mark.ci_pymc5
def test_damage_is_refused_or_harmless(source, tmp_path):
    every, path, refused = list(damages(source)), tmp_path / "fit.nc", 0
    for index in np.random.default_rng(0).choice(len(every), 12, replace=False):
        what, spoil = every[index]
        shutil.copyfile(source, path)
        with h5py.File(path, "r+") as file:
            spoil(file)
        try:
            fit = ni.load(path)
            shown = fit.summary(), fit.describe(), fit.facts, fit.settings, repr(fit)
        except ni.InputError:
            refused += 1
        else:
            assert len(shown[0]), what
    assert refused


def test_draws_that_an_interrupt_left_blank_are_refused(saved):
    with h5py.File(saved, "r+") as file:
        file["posterior/p"][-1, 20:] = np.nan
    with pytest.raises(ni.InputError, match="some draws of 'p' are not finite"):
        ni.load(saved)


def test_the_size_is_checked_before_anything_is_read(saved, monkeypatch):
    with h5py.File(saved, "r+") as file:
        file["posterior"].create_dataset("huge", (10**8,), float, chunks=(2**20,))
    monkeypatch.setattr(limits, "memory", lambda: 2**29)
    with pytest.raises(ni.InputError, match=r"the saved fit would take about 0\.7 GiB"):
        ni.load(saved)
    monkeypatch.setattr(limits, "STORED_VALUES", 10**6)
    with pytest.raises(ni.InputError, match="Too many values in the saved fit"):
        ni.load(saved)


def test_a_fit_cannot_point_to_another_file(saved):
    shutil.copyfile(saved, saved.with_name("other.nc"))
    with h5py.File(saved, "r+") as file:
        file["posterior/more"] = h5py.ExternalLink("other.nc", "posterior/p")
    with pytest.raises(ni.InputError, match="not a whole saved fit"):
        ni.load(saved)


def test_labels_with_a_nul_or_half_a_surrogate_are_saved(tmp_path):
    frame = areas((30, 20, 5), (9, 8, 7), (12, 8, 3))
    frame["area"] = frame.area.astype(object)
    frame.loc[:, "area"] = np.array(["a\0b", "a\0c", "x\udce9"], dtype=object)
    fit = ni.nonresponse(frame, stasny=True, draws=50)
    fit.save(tmp_path / "fit.nc")
    assert ni.load(tmp_path / "fit.nc").model.data.domains == ("a\0b", "a\0c", "x\\udce9")
