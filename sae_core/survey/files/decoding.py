"""Text in any encoding, brought to UTF-8."""

import codecs
import re
from collections.abc import Callable, Iterable

import charset_normalizer

from sae_core.survey.findings import Findings
from sae_core.survey.wording import listed, quoted

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257",
    "cp874", "cp932", "gbk", "cp949", "cp950",
)  # fmt: skip
_SAMPLE_BYTES = 1_000_000
_FIELD_BEYOND_ASCII = re.compile(rb'(?<![^,;\t"\r\n])[^,;\t"\r\n\x80-\xff]*[\x80-\xff][^,;\t"\r\n]*')
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}"  # a run of accented letters: another alphabet
    r"|[^\W\d_][£¥¹³¼½¾¯¿¡¢¤¦§¨¬±¶¸×÷]|[£¥¹³¼½¾¯¢¤¦§¨¬±¶¸×÷][^\W\d_]"  # a symbol within a word
    r"|[a-zß-ÿ][À-ÞŒŸŠŽ]|[ƒˆ˜‰‹›]"
)
_LEAST_COHERENCE = 0.3


def to_utf8(data: bytes, encoding: str | None, findings: Findings) -> bytes:
    """A byte-order mark decides the encoding, then the user, then the bytes themselves."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data) or _utf8_or_code_page(data, findings)
    if encoding == "utf-8" and data.isascii():
        return data.replace(b"\0", b"").rstrip(b"\x1a")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise findings.error(
            f"line {line} has the byte 0x{data[error.start]:02X}, which is not {encoding} text. "
            "Retype that character, or name the file's encoding (--encoding)."
        ) from None
    if encoding != "utf-8":
        findings.note(f"The text is encoded as {encoding}.")
    # Old exports pad with NUL and end with Ctrl-Z; files joined end to end repeat the mark.
    return text.replace("\0", "").replace("\ufeff", "").rstrip("\x1a").encode(errors="replace")


def decoder(texts: Iterable[str], encoding: str | None, findings: Findings) -> Callable[[str], str]:
    """For a file that was read as Latin-1, which loses no byte: what each of its texts really is."""
    wrong = [text for text in dict.fromkeys(texts) if not text.isascii()]
    data = "\t".join(text.replace("\t", " ") for text in wrong).encode("latin-1")
    right = dict(zip(wrong, to_utf8(data, encoding, findings).decode().split("\t"), strict=False))
    return lambda text: right.get(text, text)


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _utf8_or_code_page(data: bytes, findings: Findings) -> str:
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:2000])) > 20:
        raise findings.error("this is not a table. Use CSV, TSV, Excel, JSON, Parquet, Stata, SAS or SPSS.")
    if data.isascii():
        return "utf-8"
    text = data.decode(errors="replace")
    broken = text.count("\ufffd") - data.count("\ufffd".encode())
    if not broken:
        return "utf-8"
    if len(text) - len(text.encode("ascii", "ignore")) - broken >= max(broken, 2):
        return "utf-8"  # mostly sound, with stray bytes that the caller points out
    start = data.rfind(b"\n", 0, len(data) - len(data.lstrip(bytes(range(128))))) + 1
    fields = _FIELD_BEYOND_ASCII.findall(data[start:][:_SAMPLE_BYTES]) or [data[-30:]]
    return _code_page(data, list(dict.fromkeys(fields)), findings)


def _code_page(data: bytes, fields: list[bytes], findings: Findings) -> str:
    """No code page marks itself, so a likely one is shown to the user and an unlikely one is asked for."""
    sample = b" ".join(fields)
    pages = [page for page in _CODE_PAGES if _decodes(data, page)]
    if "cp1252" in pages and not _NOT_WESTERN.search(sample.decode("cp1252")):
        page = "cp1252"
    else:
        best = charset_normalizer.from_bytes(sample, cp_isolation=pages).best() if pages else None
        if best is None or best.coherence < _LEAST_COHERENCE:
            readings = {fields[0][:30].decode(page, "ignore"): page for page in reversed(pages)}
            shown = [f"{quoted(text)} in {page}" for text, page in reversed(readings.items())]
            raise findings.error(
                "the text is not UTF-8, and its encoding is unclear. Name it (--encoding), or save the file "
                f"as UTF-8.{f' One value reads {listed(shown, len(shown))}.' if shown else ''}"
            )
        page = best.encoding
    findings.warn(
        f"the text is not UTF-8, and was taken to be {page}, in which one value reads "
        f"{quoted(fields[0].decode(page, 'replace'))}. If that is wrong, name the encoding (--encoding)."
    )
    return page


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
