"""A network is the same in whatever form it was saved."""

import numpy as np
import pytest

from simhub import Study
from simhub.study.readers import delimited
from tests.study.readers.forms import ENCODINGS, FORMATS, HEADINGS, SHAPES, Form, pair_rows, write

AWKWARD = ["NA", "007", "1E5", "True", "São Paulo", "Portland, OR", "O", "D", "ALL", "7", "null", 'The "Hub"']
EVERY_FORM = [
    *(Form(shape, format) for shape in SHAPES for format in FORMATS),
    *(Form(encoding=encoding) for encoding in ENCODINGS),
    *(Form(headings=headings) for headings in HEADINGS),
    *(
        Form(shape, separator=separator, decimal=decimal, grouped=True)
        for shape in SHAPES
        for separator in ",;\t|"
        for decimal in ".,"
    ),
    *(Form(shape, **{flag: True}) for shape in SHAPES for flag in ("declared", "title", "gaps", "index")),
]


def saved_and_read(folder, random, sites, forms):
    size = len(sites)
    flow = random.uniform(1, 5000, (size, size)).round(2) * (random.random((size, size)) < 0.8)
    flow[np.arange(size), np.arange(size) - 1] += 1  # every site is mentioned
    cost = random.uniform(1, 3000, (size, size)).round(2) * (1 - np.eye(size))
    names = {
        f"{what}s": write(folder / what, *pair_rows(sites, values, what, form, random), form)
        for what, values, form in (("flow", flow, forms[0]), ("cost", cost, forms[1]))
    }
    places = random.uniform(-80, 80, (size, 2)).round(2)
    rows = [[north, site, east] for site, (east, north) in zip(sites, places, strict=True)]
    names["sites"] = write(folder / "sites", ["LAT", "Code", "Longitude"], rows, forms[2])
    network = Study({"network": names}, folder=folder).network
    assert network.sites == tuple(sites)
    np.testing.assert_allclose(network.flow, flow, rtol=1e-12)
    np.testing.assert_allclose(network.cost, cost, rtol=1e-12)
    np.testing.assert_allclose(network.coordinates, places, rtol=1e-12)


@pytest.mark.parametrize("form", EVERY_FORM)
def test_one_asymmetric_network_in_every_form(tmp_path, form):
    saved_and_read(tmp_path, np.random.default_rng(0), AWKWARD, [form] * 3)


def random_sites(random, most):
    size = random.integers(2, most)
    kinds = (AWKWARD + [f"S{n}" for n in range(most)], range(1, size + 1), range(size), range(100, 999))
    return [str(site) for site in random.choice(kinds[random.integers(4)], size, replace=False)]


@pytest.mark.parametrize("seed", range(150))
def test_random_networks_in_random_forms(tmp_path, seed):
    random = np.random.default_rng(seed)
    saved_and_read(tmp_path, random, random_sites(random, 9), [Form.random(random) for _ in range(3)])


@pytest.mark.parametrize("seed", range(40))
def test_the_reader_of_large_files_agrees(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(delimited, "LARGE", 0)
    random = np.random.default_rng(seed)
    saved_and_read(tmp_path, random, random_sites(random, 60), [Form.random(random) for _ in range(3)])
