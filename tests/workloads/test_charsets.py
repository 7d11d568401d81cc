import io

import pytest

from workloads import DataError
from workloads.readers.source import Source


def decoded(data, encoding=None):
    warnings = []
    return Source("f", lambda: io.BytesIO(data)).text(encoding, warnings), warnings


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "utf-16-le", "utf-16-be"]
)
def test_unicode_is_read_without_a_warning(encoding):
    assert decoded("a: Größe 日本\r\n".encode(encoding)) == ("a: Größe 日本\n", [])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Größe in °C – 5 €", "cp1252"),
        ("très élevé, à côté", "cp1252"),
        ("prędkość, Łódź", "cp1250"),
        ("yürüyüş, ağırlık", "cp1254"),
        ("a\nходьба", "cp1251"),
    ],
)
def test_a_guessed_code_page_is_told(text, encoding):
    found, (warning,) = decoded(text.encode(encoding))
    assert found == text
    assert encoding in warning
    assert decoded(text.encode(encoding), encoding) == (text, [])


def test_an_accent_far_down_a_file_counts():
    text = "1,2\n" * 100_000 + "Zürich"
    assert decoded(text.encode()) == (text, [])


def test_a_byte_order_mark_overrules_the_option():
    assert decoded("é".encode("utf-8-sig"), "cp1251") == ("é", [])


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (bytes(100), None, "zero bytes"),
        (b"a", "klingon", "unknown encoding"),
        (b"a\n\xe9", "utf-8", "line 2: not valid utf-8"),
        ("a\nb".encode("utf-16")[:-1], None, "line 2: not valid utf-16"),
    ],
)
def test_what_cannot_be_decoded_is_refused(data, encoding, message):
    with pytest.raises(DataError, match=message):
        decoded(data, encoding)
