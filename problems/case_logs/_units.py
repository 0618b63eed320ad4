"""The words for units of time, and the unit that a column's header names."""

from __future__ import annotations

import re
import unicodedata

from sdp.problems._core import laws

SECONDS_IN = {"milliseconds": 0.001, **laws.SECONDS_IN}
# In these, 830 and 8.30 are 8:30.
CLOCK_UNITS = ("hhmm", "hhmmss", "mmss")

# After the bar come the words that mean other things too, as in "second case", "day surgery" or
# "heure de début". A header names a unit with one of those only in brackets or at its very end.
_WORDS = {
    "milliseconds": "millisecond milliseconds millis msec millisekunden millisecondes 毫秒 | ms",
    "seconds": "sec secs seconds sek sekunden seconden secondes segundos secondi sekunder sekundy "
    "sekund sekuntia secunde saniye detik giây másodperc δευτερόλεπτα сек секунд секунды секундах "
    "ثانية ثواني सेकंड 秒 | s second seg sekunde sn с 초",  # noqa: RUF001
    "minutes": "min mins minute minutes minuten minutos minuti minuter minutter minuty minut "
    "minuuttia dakika menit phút λεπτά мин минут минуты минутах хв دقيقة دقائق मिनट 分钟 分鐘 "
    "| m mn dk perc 分 분",
    "hours": "hr hrs hours stunden uren heures horas timmar godz godziny godzinach tuntia hodiny "
    "ώρες часы часов часах години ساعات घंटे 小时 小時 | h hs hour std stunde uur u heure hora ore "
    "timer tim hod saat óra jam giờ ч час год ساعة 時間 시간",
    "days": "days | d day tage tagen dagen jours días dias giorni dagar dni дни 天",
}
_CERTAIN = {word: unit for unit, words in _WORDS.items() for word in words.split("|")[0].split()}
UNIT_WORDS = {word: unit for unit, words in _WORDS.items() for word in words.split() if word != "|"}
# The vowel signs of Hindi are not letters to `re`.
_WORD = r"(?:[^\W\d_]|[\u0900-\u0963])+"
# German, Dutch, Chinese and a database's capitals join the unit to the word before it.
_JOINED = (
    r"(stunden|hours|hrs|minuten|minutes|(?<!milli)(?:sekunden|seconden|seconds)|(?<!m)(?<!milli)"
    r"secs|小时|小時|分钟|分鐘)\b"
)
_CLOCK_SPELLINGS = {
    "hhmmss": r"hh?[:._ ]?mm[:._ ]?ss",
    "hhmm": r"(?:hh?|uu)[:._ ]?mm|(?:h|hrs?|hours|std)\.?:(?:m|mins?|minutes)",
    "mmss": r"mm[:._ ]?ss|(?:m|mins?|minutes)\.?:(?:ss?|secs?|sek|seconds)|分[:]?秒",
}


def clock_unit(text: str) -> str | None:
    """The one of `CLOCK_UNITS` that `text` spells anywhere, as `Length (mm:ss)` does."""
    for unit, spelling in _CLOCK_SPELLINGS.items():
        if re.search(rf"(?<![a-z])(?:{spelling})(?![a-z])", text.lower()):
            return unit
    return None


def named_in(header: str) -> set[str]:
    """The units in a header such as `Duration (h)`, `op_seconds`, `CaseHours` or `Dauer in Std.`"""
    header = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", header)).lower()
    if unit := clock_unit(header):
        return {unit}
    bracketed = " ".join(re.findall(r"[(\[【]([^)\]】]{1,20})", header))
    closing = re.findall(r"(?:[/,]|[ _](?:in|en|em|i)[ _])\s*(\w+)\.?$", header)
    closing += re.findall(r"(?:_|\w\w[ .-])(ms|[smh]|std|ore)\.?$", header)
    set_apart = [*re.findall(rf"^(?:\w+[ :]+)??({_WORD})\.?(?:/\w+)?$", bracketed), *closing]
    if found := {UNIT_WORDS[word] for word in set_apart if word in UNIT_WORDS}:
        return found
    words = re.findall(_WORD, header)
    words += re.findall(_JOINED, header)
    words += re.findall(r"(?<!毫)秒", header)
    return {_CERTAIN[word] for word in words if word in _CERTAIN}
