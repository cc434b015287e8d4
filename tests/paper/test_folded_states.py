import numpy as np
import pytest

from folded_states import contact_counts, contact_frequencies, fold_frames


@pytest.mark.parametrize("sign", [1, -1])
def test_folded_is_named_by_contacts_not_by_sign(sign):
    folded = np.arange(100) < 15
    distances = [np.where(folded[:, None], [0.3, 0.4, 2], [0.3, 2, 2])]
    found, function = fold_frames(sign * (folded - 0.15), contact_counts(distances, 0.45))
    assert np.array_equal(found, folded)
    assert function[0] > 0
    assert contact_frequencies(distances, 0.45, found).tolist() == [[1, 1, 0], [1, 0, 0]]
