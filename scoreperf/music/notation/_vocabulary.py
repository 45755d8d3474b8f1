"""The words of scores, in Italian, French, German and English.

Patterns match whole words, in lower case, without accents, and with spaces for punctuation.
"""

from typing import NamedTuple

from scoreperf.music.notation._sheet import CAESURA_Q, TRIPLET_SWING, MarkKind

_SLOWING = 0.75
_FADING = 0.85
_HURRYING = 1.25
_SLOWER = 0.82
_FASTER = 1.2
_LEVEL_STEP = 12


class Phrase(NamedTuple):
    """A pattern, the marks that it makes, and those that it makes after "senza" or "not"."""

    pattern: str
    marks: dict[MarkKind, float]
    negated: dict[MarkKind, float] = {}  # noqa: RUF012


_TEMPO = r"(tempo|temp|tpo|mouv(ement| ?t)?|mvt|zeitmaa?sse?|speed)"
_PEDAL = r"(ped|pedal[eis]?|pedales)"
_MORE = r"(piu|plus|more|mehr)( di| de)?"
_LESS = r"(meno|men|moins|less|weniger)( di| de)?"
_FAST = (
    r"(mosso|moto|vivo|vivace|allegro|presto|animato|veloce|rapido|stretto|andante|vite|vif|anime"
    r"|rapide|allant|mouvement|bewegt|bewegung|schnell|rasch|lebhaft|fast|quickly|lively|motion"
    r"|movement|animated)"
)
_SLOW = (
    r"(lento|adagio|largo|largamente|sostenuto|tranquillo|calmo|moderato|lent|lentement|large"
    r"|modere|calme|langsam|ruhig|slow|slowly|broadly)"
)
_SIMILE = r"(sim|simil[ei]?|similarly)"
_LOUD = r"(f+|forte|fort|loud|laut|stark)"
_SOFT = r"(p+|piano|doux|soft|leise)"
_SOFT_PEDAL = r"((la |the )?(sourdine|sordina|verschiebung|soft pedal|left pedal))"

# In order: what one has matched, later ones no longer see.
PHRASES = (
    Phrase(r"attacca.*", {}),
    Phrase(rf"{_PEDAL} (ad lib(itum)?|a piacere|a discrezione|freely)", {"with-pedal": 0}),
    Phrase(r"(con( l[ae])?|avec( les?| la)?|mit|with) (rep\w*|rip\w*|wiederhol\w*)",
           {"with-repeats": 0}),
    Phrase(r"(senza|sans|ohne|without|no) (rep\w*|rip\w*|wiederhol\w*)", {}),
    Phrase(r"(d ?c |da capo )?(dal segno|dal s|(?<!\bm )d ?s)( segno)?"
           r"|^(repr\w* |repeat )?((au|du|depuis le) signe|vom zeichen|from the sign)",
           {"dal-segno": 0}),
    Phrase(r"(?<!\bm )d ?c|da ?capo|^(repeat )?from the beginning|^vo[mn] anfang|^von vorn",
           {"da-capo": 0}),
    Phrase(r"^(to|al|alla|a la|zur|go to)( the)? coda( coda)?$", {"to-coda": 0}),
    Phrase(r"^((la |il )?fine?|ende|the end)$", {"fine": 0}),
    Phrase(r"^coda( coda)?( [i12]+)?", {"coda": 0}),
    Phrase(r"^segno( [i12]+)?$", {"segno": 0}),
    Phrase(r"(al|alla|la|to|zur) coda( coda)?", {"al-coda": 0}),
    Phrase(r"al fine", {"al-fine": 0}),
    Phrase(r"^(trio|alternativo|minore|maggiore|musette)|^(menuett?o?|minuett?o?|gavotte|bourree"
           r"|passepied) (ii|2)", {"trio": 0}),
    Phrase(r"^(caesura|cesura|luftpause|arret|(lunga )?pausa( lunga)?|long pause)$",
           {"break": CAESURA_Q}),
    Phrase(rf"{_TEMPO} (iii( ?z?o)?|3 ?z?o|terzo)|{_TEMPO} 3$|(3 ?(z?o|e|rd)|terzo|third) {_TEMPO}",
           {"tempo-number": 3}),
    Phrase(rf"{_TEMPO} (ii( ?d?o)?|ll|2 ?d?o|secondo|two)|{_TEMPO} 2(?! \d)"
           rf"|((ii|2) ?(d?o|e|eme|me|nd|tes)?|secondo?|deuxieme|zweites) {_TEMPO}",
           {"tempo-number": 2}),
    Phrase(rf"^t ?o? [i1]( ?m?o)?$|{_TEMPO} ([il1]( ?m?o)?$|[i1]( ?m?o)?"
           r"|primo|initial|iniziale|du debut|one"
           r"|del (principio|comincio))"
           rf"|([i1] ?(m?o|er|st|tes)?|er|primo|premier|erste[sn]|first|original|opening) {_TEMPO}"
           r"|come prima|wie (zu|im|am) anfang|wie zuerst|(anfangs|haupt)(tempo|zeitmaa?ss)"
           r"|as at first|comme au debut", {"tempo-primo": 0}),
    Phrase(rf"(l ?istesso|lo stesso|meme|same|dasselbe|gleiches) {_TEMPO}", {"same-beat": 0}),
    Phrase(rf"doppio (movimento|tempo|piu mosso)|double (time|{_TEMPO})|twice as fast"
           r"|doppelt so (schnell|rasch)|(deux fois|le double) plus vite", {"modulation": 2}),
    Phrase(rf"doppio (piu lento|valore)|half (time|{_TEMPO})|twice as slow|half as fast"
           r"|doppelt so langsam|halb so (schnell|rasch)|(deux fois|le double) plus lent",
           {"modulation": 0.5}),
    Phrase(r"(a |in )?tempo giusto", {"end-ramp": 0}),
    Phrase(r"(strict|exact|steady|even) (tempo|time|rhythm|beat)|strictly( in (tempo|time))?"
           r"|tempo (rigoroso|strict|exact)|(in |a )?rigor(e)? di tempo|rigoroso|misurato"
           r"|metronomic\w*|^steady$|en mesure|^(tres |bien )?mesure|rigoureux|rigoureusement"
           r"|rigueur|rigore"
           r"|(streng )?im takt|streng im (tempo|zeitmaa?ss)|taktfest",
           {"strict-tempo": 1, "end-ramp": 0}, {"strict-tempo": 0}),
    Phrase(r"(senza|sans|ohne) (misura|tempo|mesure|takt)", {"strict-tempo": 0}),
    Phrase(rf"(a|in|im|au|al|reprene?[zd](re)? le|resume|back to) {_TEMPO}"
           rf"(?! (di|d|de|del|dell\w*|of|eine[rs]|ii|2)\b)|^{_TEMPO}(?=$| (meno|piu|plus|un)\b)"
           r"|in time|a la mesure|wie vorher|as before"
           r"|(previous|voriges|fruheres) tempo|tempo precedente",
           {"a-tempo": 0}),
    Phrase(r"(tempo )?rubato|ad lib(itum)?|a (suo )?piacere|a capriccio|liberamente|libero"
           r"|libre|freely|free (time|tempo)|frei( im (tempo|takt))?|recit(ativo)?"
           r"|cadenza|librement",
           {"strict-tempo": 0}, {"strict-tempo": 1}),
    Phrase(r"straight( (eighths|8ths))?$|even (eighths|8ths)|binaire", {"swing": 0.5}),
    Phrase(r"swing|swung|swinging|shuffle|ternaire", {"swing": TRIPLET_SWING}, {"swing": 0.5}),
    Phrase(r"calando|smorz(ando)?|morendo|mancando|perdendo(si)?|en se perdant|en mourant"
           r"|(er|ver)(sterbend|loschend)|dying away", {"tempo-ramp": _FADING, "hairpin": -1}),
    Phrase(r"rit|ritar|ritard(ando|ato|are)?|riten(u|uto|ente|endo)?|ral|rall|ral?lent(ando|are)?"
           r"|allarg(ando|are)?|slarg(ando)?|slent(ando|are)?|tratt(enuto|enendo)?|rilasciando"
           r"|cedendo|cede[zr]?|cedant|reten(u|ez|ir|ant)|ralent(i|ir|issez|issant)|alenti"
           r"|elargi(r|ssez|ssant)?|retard(e|ez|ant)?|zuruckhalten(d)?|zuruckgehalten"
           r"|(ver)?zogern(d)?"
           r"|nachlassen(d)?|verlangsamen(d)?|verbreitern(d)?|schleppen(d)?|gedehnt|trainer"
           r"|slow(ing)? down|slowing"
           r"|(hold|holding|held|pull|pulling) back|broaden(ing)?|drag(ging)?|slacken(ing)?",
           {"tempo-ramp": _SLOWING}),
    Phrase(rf"{_MORE} {_FAST}|{_LESS} {_SLOW}|(schnell|rasch|bewegt|lebhaft|geschwind|belebt"
           r"|fliessend)er(?! (walzer|marsch|tanz))|faster|quicker|livelier",
           {"tempo-step": _FASTER}),
    Phrase(rf"{_MORE} {_SLOW}|{_LESS} {_FAST}|(langsam|ruhig|breit|massig)er"
           r"(?! (walzer|marsch|tanz))|slower|broader|calmer", {"tempo-step": _SLOWER}),
    Phrase(r"accel|acceler(ando|are|ato|ez|er|ant|e|ate|ating)?|string(endo|ere)|stretto|stretta"
           r"|affrett(ando|are)?|incalz(ando)?|animando|precipitando|press(ez|er|ant|e)"
           r"|serr(ez|er|ant)|anim(ez|er|ant)|beschleunigen(d)?|drangen(d)?|eilen(d)?|treibend"
           r"|speed(ing)? up|hurry(ing)?|rush(ing)?|quicken(ing)?|push(ing)? (on|ahead|forward)",
           {"tempo-ramp": _HURRYING}),
    Phrase(r"cres|cresc(endo)?|augment(ez|er|ant)|anwachsend|anschwellend|zunehmend|swelling"
           rf"|(sempre|immer|de plus en|poco a poco) ({_MORE} {_LOUD}|lauter|starker)"
           r"|(getting|growing|gradually) louder|(lauter|starker) werdend?", {"hairpin": 1}),
    Phrase(r"decres|decresc(endo)?|decr|dim|dimin(uendo|uez|uer|uant)?|abnehmend|verklingend"
           rf"|(sempre|immer|de plus en|poco a poco) ({_MORE} {_SOFT}|leiser|schwacher)"
           r"|(getting|growing|gradually) (softer|quieter)|(leiser|schwacher) werdend?"
           r"|fading|fade (out|away)", {"hairpin": -1}),
    Phrase(rf"{_MORE} {_LOUD}(?! possibile)|{_LESS} {_SOFT}|lauter|starker|louder",
           {"level-step": _LEVEL_STEP}),
    Phrase(rf"{_MORE} {_SOFT}(?! possibile)|{_LESS} {_LOUD}|leiser|schwacher|softer|quieter",
           {"level-step": -_LEVEL_STEP}),
    Phrase(r"^(ten|tenut[oae])$", {"tenuto": 0}),
    Phrase(rf"(tre|3|tutte( le)?|trois) cord(e|a|es)|^t c$|(enlevez|otez|release) {_SOFT_PEDAL}",
           {"una-corda": 0}),
    Phrase(rf"(2|due|deux|les deux|both|beide) {_PEDAL}", {"una-corda": 1, "with-pedal": 0}),
    Phrase(rf"(una|1|due) cord[aeo]|une corde|^u c$|{_SOFT_PEDAL}", {"una-corda": 1},
           {"una-corda": 0}),
    Phrase(r"senza sord(in[oi])?", {"with-pedal": 0, "una-corda": 0}),
    Phrase(r"con sordin[oi]", {"pedal": 0}),
    Phrase(rf"(sost|sostenuto|middle|3rd|third) {_PEDAL}(?! sim)|{_PEDAL} (sost|sostenuto|tonale)"
           r"|^s p$|tonhaltepedal", {"sostenuto": 1}, {"sostenuto": 0}),
    Phrase(r"^ped$", {"pedal": 1}),
    Phrase(rf"{_PEDAL} (up|off|weg)", {"pedal": 0}),
    Phrase(rf"{_PEDAL}( sempre)? {_SIMILE}|{_SIMILE}( con)? {_PEDAL}", {"pedal-simile": 0}),
    Phrase(rf"((la|les|il|the|any) )?{_PEDAL}", {"with-pedal": 0}, {"no-pedal": 0}),
    Phrase(rf"^(sempre )?({_SIMILE}|segue)( sempre)?$", {"simile": 1}),
    Phrase(_SIMILE, {"simile": 0}),
    Phrase(r"secco|sec|trocken|dry", {"no-pedal": 1}),
)  # fmt: skip

NEGATION = (
    r"(senza|non|ne|sans|pas|ni|nicht|ohne|kein\w*|no|not|nor|never|without|don t)"
    r"( (troppo|tanto|trop|zu|so|too|alcun\w*|aucun\w*|any|mai|jamais|se|zu sehr|pas))*"
)
GRADUAL = (
    r"poco a poco|peu a peu|de plus en|nach und nach|allmahlich|gradually|little by little|immer"
    r"|sempre piu|toujours plus|werdend?|getting|al fine|la fin|to the end|zum (schluss|ende)"
)
SLIGHTLY = (
    r"(poco|pochiss(imo)?|pochettino|peu|a peine|legerement|assez|etwas|wenig|ziemlich|slightly"
    r"|little|bit|rather)"
)
GREATLY = r"(molto|assai|tres|beaucoup|sehr|viel|very|much)"

# Beats a minute.
PACES = {
    "grave": 40, "larghissimo": 36, "largo": 50, "lento": 52, "lent": 52, "lentement": 52,
    "langsam": 56, "slow": 60, "slowly": 60, "larghetto": 62, "adagio": 60, "adagietto": 70,
    "andante": 84, "gehend": 84, "andantino": 92, "moderato": 108, "modere": 100, "massig": 100,
    "moderately": 108, "moderate": 108, "allegretto": 116, "allegro": 138, "lebhaft": 138,
    "munter": 120, "schnell": 150, "rasch": 150, "geschwind": 150, "vif": 150, "vite": 150,
    "fast": 144, "quick": 144, "quickly": 144, "vivace": 160, "vivo": 160, "vivacissimo": 176,
    "presto": 180, "prestissimo": 200,
}  # fmt: skip
HINTS = {
    "sostenuto": 72, "tranquillo": 76, "calme": 72, "ruhig": 72, "maestoso": 84, "large": 56,
    "breit": 60, "broadly": 60, "comodo": 96, "animato": 126, "anime": 126, "agitato": 132,
    "bewegt": 120, "rapide": 150, "veloce": 160, "lively": 132, "brisk": 132, "briskly": 132,
    "marcia": 116, "march": 116, "marche": 116, "marsch": 116, "menuetto": 120, "minuet": 120,
    "menuet": 120, "valse": 150, "waltz": 150, "walzer": 150,
}  # fmt: skip

# Words that may be spread in syllables over several bars.
SPREAD = (
    "crescendo", "decrescendo", "diminuendo", "ritardando", "rallentando", "ritenuto", "calando",
    "accelerando", "stringendo", "smorzando", "morendo", "allargando", "perdendosi", "augmentez",
    "ralentissez", "unacorda", "trecorde", "tuttelecorde",
)  # fmt: skip

# These ask for something that the reader does not do, whatever stands beside them.
UNFOLLOWED = (
    r"tr|trill[oi]?|trem(olo|olando)?|gliss(ando)?|arp(egg\w*)?|segue|8 ?v[ab]"
    r"|15 ?m[ab]|ottava|bis|volt[ae]|repeat|tacet|segno|fermata|glyph"
)
# These end a simile.
TOUCH = r"legat\w*|ligat\w*|stacc\w*|portato|ord|ordinario|lie|detache"

# Words of character and touch change no note here. They reach the renderer as they are.
CHARACTER_STEMS = """
abandon accarezz accent accomp affann affett affetu agit amab amor anim appas ardent armon ausdr
bewegt bravur brill brio brusq burl calm cant capric caress chant comod decid decis delic deliz
detach disper dolc dolen dolor douce eclat egal egual eleg empfind energ eroic espr estint expres
fantas feier feroc fier flebil fluid fondu forz frisch fuoc furi gent gesang gioc gioi grandios
graz graci harmon heiter impet innig innoc intens intim ironi joy kraft klagend lagrim lament langu
largam lebend legat leger legg leicht leidensch ligat lointain lugubr lumin lusing lyric maest
majest malinc marc marq martel melanc melod mest misteri myster nobil parl passion pastoral patet
pesan piacev piang placid playful pompos precipit quiet rapid religios resol rever risol ritmic
ruhig rhythm rythm sanft scherz sempli sensib sentim seren singb singend singing smooth soav solenn
sombr sonor sospir sost souple souten spirit stacc strepit sweet tempest tender tendre tener tenut
tranq trionf trist veloc vibr vigor violen vivam volan warm zart
aufgereg discret emport furios grand imperios mormor nuanc pizzic sfogat strident subit volubil
"""
HEADINGS = """
allemande aria arietta arioso ballad ballade barcarolle berceuse blues boogie bossa bourree canon
chorale chorus corrente courante dance epilogue etude fantasia fantasie finale fuga fugue funebre
gavotte gigue impromptu interlude intermezzo intro introduction introduzione jazz latin mazurka
menuett minuetto nocturne outro polka polonaise pop prelude preludio rag ragtime refrain rock
romanze rondeau rondo samba sarabande siciliano solo sonata sonate tango tema thema theme toccata
tutti var variation variazione verse bridge
"""
SMALL_WORDS = """
all alla allo always and ancora assez aussi avec bass basso bel ben bien bring but col colla come
con dan dando dans dehors del della dem den der des destra die doch dol doux droite due durchaus
ein encore esp etc feeling forte gauche gli hand hervor held immer las laisser laissez left les
light lightly lie linke loco lunga long main mais mano meno mezza mit moins mosso moto nel net noch
non nuendo ossia out piano piu plus poi possibile presque pas quasi rechte right sans scen senza
sempre sinistra sino sopra sotto string style sub subito sul sur tanto tar tempo the toujours trop
troppo tutta tutto una und une voce with ziemlich nicht not too aber cendo cre len tan tando
fretta lenteur ordinario leise mezzo nach wieder furia loin que rien possible aucune
"""
