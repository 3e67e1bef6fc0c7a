"""A known table reads back equal from any mix of forms, or is refused with the cause. None is misread."""

import numpy as np
import pytest

from simhub import InputError
from tests.study.readers.known_tables import KINDS

TRIALS = {"network": 400, "profile": 60}  # and 80 of any other kind
MOST_REFUSED = 0.05  # so that refusing everything cannot pass


def outcome(kind, seed, folder):
    """The refusal, if there is one."""
    read, known = KINDS[kind](np.random.default_rng(seed), folder)
    try:
        found = read()
    except InputError as error:
        assert error.place and error.fix, f"seed {seed}: {error}"
        return error
    assert found.keys() == known.keys(), f"seed {seed}"
    for key, values in known.items():
        assert found[key] == (values if isinstance(values[0], str) else pytest.approx(values, rel=1e-6)), (
            f"seed {seed}, {key}"
        )
    return None


@pytest.mark.parametrize("kind", KINDS)
def test_a_known_table_reads_back(tmp_path, kind):
    trials = TRIALS.get(kind, 80)
    refused = {seed: error for seed in range(trials) if (error := outcome(kind, seed, tmp_path))}
    assert len(refused) <= MOST_REFUSED * trials, refused
