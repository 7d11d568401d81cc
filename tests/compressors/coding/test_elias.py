import numpy as np
import pytest

from compressors import PayloadError
from compressors.coding.bits import empty_stream
from compressors.coding.elias import code_length, gamma_decode, gamma_encode, get_omega, put_omega
from compressors.coding.framing import Reader

VALUES = [*range(1, 70), 100, 65_535, 65_536, 2**32, 2**53 - 1]


def test_omega_codes_have_their_known_lengths():
    lengths = {1: 1, 2: 3, 3: 3, 4: 6, 7: 6, 8: 7, 15: 7, 16: 11, 100: 13}
    assert {value: code_length(value, True) for value in lengths} == lengths


def test_omega_codes_come_back_from_their_stated_lengths():
    words, start = empty_stream(80 * len(VALUES)), 0
    for value in VALUES:
        end = put_omega(words, start, value)
        assert end - start == code_length(value, True)
        assert get_omega(words, start) == (value, end)
        start = end


def test_a_gamma_list_ends_where_the_next_field_begins():
    reader = Reader(gamma_encode(np.array(VALUES)) + b"next")
    assert gamma_decode(reader, len(VALUES)).tolist() == VALUES
    assert reader.rest() == b"next"


def test_a_gamma_list_over_its_limit_is_refused():
    with pytest.raises(PayloadError):
        gamma_decode(Reader(gamma_encode(np.array(VALUES))), len(VALUES) - 1)
