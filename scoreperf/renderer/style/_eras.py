"""The era of a composer's name, for training data and for a score's title."""

import re
import unicodedata

ERAS = ("baroque", "classical", "romantic", "impressionist")
POP = "pop"
RAGTIME = "ragtime"
_COMPOSERS = {
    "baroque": "albinoni bach buxtehude byrd corelli couperin daquin gibbons haendel handel "
    "pachelbel petzold purcell rameau scarlatti soler telemann vivaldi",
    "classical": "beethoven boccherini cimarosa clementi czerny diabelli dussek gluck haydn hummel "
    "kuhlau mozart",
    "romantic": "alkan balakirev bizet borodin brahms burgmuller busoni chaminade chopin dvorak "
    "elgar faure franck glinka gounod granados grieg hensel liszt macdowell massenet medtner "
    "mendelssohn moszkowski mussorgsky puccini rachmaninoff rachmaninov saens schubert schumann "
    "scriabin sibelius smetana tchaikovsky tschaikowsky verdi wagner weber",
    "impressionist": "albeniz debussy griffes mompou ravel satie",
    RAGTIME: "confrey joplin sousa turpin",
}
_ERA_OF = {name: era for era, names in _COMPOSERS.items() for name in names.split()}


def plain_words(text: str) -> list[str]:
    """In lower case, without diacritics."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return re.findall(r"[a-z]+", "".join(c for c in letters if not unicodedata.combining(c)))


def composer_in(text: str) -> str:
    """The last one named, who in "Bach / Busoni" wrote the piano part; empty if none is known."""
    return next((word for word in reversed(plain_words(text)) if word in _ERA_OF), "")


def era_of(text: str) -> str:
    return _ERA_OF.get(composer_in(text), "")
