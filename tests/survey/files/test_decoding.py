import pytest

from sae_core.errors import InputError
from sae_core.survey.files.decoding import to_utf8
from sae_core.survey.findings import Findings

WESTERN = "area,n\nDoña Ana,1\nCôte-d’Or,2\n"


def decoded(data, encoding=None):
    findings = Findings("t.csv")
    return to_utf8(data, encoding, findings).decode(), findings.warnings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_needs_no_guess(encoding):
    assert decoded(WESTERN.encode(encoding)) == (WESTERN, [])


def test_a_guessed_code_page_is_shown_with_a_value():
    text, (warning,) = decoded(WESTERN.encode("cp1252"))
    assert text == WESTERN
    assert 'cp1252, in which one value reads "Doña Ana"' in warning


def test_another_alphabet_is_recognised_given_enough_of_it():
    names = (
        "Московская Ленинградская Новосибирская Свердловская Ростовская Самарская Тверская Иркутская Омская"
    )
    text = "area,n\n" + "".join(f"{name} область,1\n" for name in names.split())
    assert decoded(text.encode("cp1251"))[0] == text


def test_an_unclear_code_page_is_asked_for():
    data = "area,n\nŁódź,1\n".encode("cp1250")
    with pytest.raises(InputError, match=r'--encoding.*"Łódź" in cp1250'):
        decoded(data)
    assert decoded(data, "cp1250") == ("area,n\nŁódź,1\n", [])


def test_a_stray_byte_does_not_garble_the_rest():
    with pytest.raises(InputError, match="line 4 has the byte 0xE9"):
        decoded(WESTERN.encode() + b"Is\xe8re,3\n".replace(b"\xe8", b"\xe9"))
