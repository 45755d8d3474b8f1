"""The era of a composer's name, for training data and for a score's title."""

import re
import unicodedata

ERAS = ("baroque", "classical", "romantic", "impressionist")
_COMPOSERS = (
    "bach byrd couperin gibbons handel haendel pachelbel purcell rameau scarlatti soler telemann",
    "beethoven clementi czerny diabelli dussek haydn hummel kuhlau mozart",
    "balakirev borodin brahms burgmuller busoni chopin dvorak faure franck glinka granados grieg "
    "liszt medtner mendelssohn mussorgsky rachmaninoff rachmaninov schubert schumann scriabin "
    "sibelius tchaikovsky wagner weber",
    "albeniz debussy griffes mompou ravel satie",
)


def plain_words(text: str) -> list[str]:
    """In lower case, without accents."""
    plain = unicodedata.normalize("NFKD", text.casefold()).encode("ascii", "ignore").decode()
    return re.findall(r"[a-z]+", plain)


def era_of(text: str) -> str:
    """Of the last composer named, who in "Bach / Busoni" wrote the piano part; empty if none."""
    for word in reversed(plain_words(text)):
        for era, names in zip(ERAS, _COMPOSERS, strict=True):
            if word in names.split():
                return era
    return ""
