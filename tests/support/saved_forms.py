"""Text as people save it. Each form takes the clean text and the mark that begins a comment."""

import codecs
import gzip
import re


def day_of_year(text):
    return text.replace("2011-04-03", "2011-093")


def fortran(text):
    return re.sub(r"(\d)e([-+]\d)", r"\1D\2", text)


SAVED = {
    "bom": lambda text, _: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text, _: text.encode("utf-16"),
    "utf-16 without a mark": lambda text, _: text.encode("utf-16-be"),
    "gbk comment": lambda text, comment: text.replace("\n", f"\n{comment} 上海佘山站 測試\n", 1).encode("gbk"),
    "gzip": lambda text, _: gzip.compress(text.encode()),
    "crlf": lambda text, _: text.replace("\n", "\r\n").encode(),
    "blank rows": lambda text, _: ("\n" + text.replace("\n", "\n\n")).encode(),
    "day of year": lambda text, _: day_of_year(text).encode(),
    "fortran": lambda text, _: fortran(text).encode(),
}
SPREADSHEET = {
    "semicolons": lambda text, _: re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";")).encode(),
    "tabs and a title": lambda text, _: ("Pass of 3 April\n\n" + text.replace(",", "\t")).encode(),
    "quoted": lambda text, _: re.sub(r"[^,\n]+", r'"\g<0>"', text).encode(),
    "full-width letters": lambda text, _: text.replace("Sh", "\uff33\uff48", 1).encode(),
    "upper case": lambda text, _: text.upper().encode(),
    "empty rows, spaces in times": lambda text, _: (re.sub(r"(\d)T(\d)", r"\1 \2", text) + ",,,\n").encode(),
}
TYPED = {
    "unquoted times": lambda text, _: re.sub(r'start = "(.*)"', r"start = \1", text).encode(),
    "unquoted day of year": lambda text, _: day_of_year(re.sub(r'start = "(.*)"', r"start = \1", text)).encode(),
    "another zone": lambda text, _: re.sub(r'"(.*)T05(.*)Z"', r"\1T13\2+08:00", text).encode(),
    "letter case": lambda text, _: re.sub(r'(?m)^[\w\[\]]+|"(U|calibrator)"', lambda m: m[0].swapcase(), text).encode(),
    "decimal comma": lambda text, _: text.replace("8451630000.0", "8451630000,0").encode(),
    "fortran in a list": lambda text, _: text.replace("-65000.0", "-6.5D+4").encode(),
}
