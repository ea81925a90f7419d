"""The languages other than English. Tokens are as in the treebank that each bundled model learned.

The patterns were written after a study of the training parts of AnCora, Sequoia, Alpino,
GreynirCorpus and ICON, which data/splitter/README.md credits.
"""

from dataclasses import replace

from parser.text.conventions import LETTER, Conventions, Words

# All five treebanks have only the straight quotes.
_QUOTES = dict.fromkeys("«»‹›„“”", '"') | dict.fromkeys("‘’‚", "'")
_TYPED = _QUOTES | {"…": "...", "•": "-"} | dict.fromkeys("‒–—", "-")
_RANGE = r"(?<=\d) – (?=\d)"
_PERCENT = r"(?<=\d) %"
_HANGING = r"(?<=\w) - (?=,?$)"  # As in "in- en uitvoer".
# Spanish and French break a word before the consonant that a vowel follows, but for these prefixes.
_BEFORE_VOWEL = r"(?!(?:d[eé]s|in|sub|sur|trans|nos|vos)-) \w+[b-df-hj-np-tv-xz]-[aeiouáéêíóú]\w*"


def _after(conjunctions: str) -> str:
    """A pattern for the second half of a shortened pair, as in "postzegels en -tarieven"."""
    behind = "|".join(rf"(?<=\s{word}\s)" for word in conjunctions.split())
    return rf"(?:{behind}) - {LETTER}++"


SPANISH = Conventions(
    leading=Words(
        "sr sra srta sres sras dr dra dres dña prof profa lic ing arq excmo excma ilmo ilma mons "
        "Gral Cnel Tte Pdte Sto Sta Fr Mr Mrs St av avda pza ctra ej p.ej cf cfr vs aprox "
        "a d EE RR CC JJ FF AA"
    ),
    trailing=Words("etc cía hnos ltda ptas pts dcha izda izq"),
    abbreviations=Words(
        "ud uds vd vds UU HH OO EE.UU jr inc corp co admón dpto depto pág págs núm tel tfno ed "
        "edit trad op cit ibíd máx mín a.m p.m"
    ),
    numbered=Words("p pp art arts cap fig figs vol vols n No nro s ss apdo ref c ca"),
    starters=Words(
        "el la los las un una unos unas lo este esta estos estas esto ese esa eso su sus mi "
        "yo tú él ella ellos ellas nosotros se me te le les nos no ni y o pero aunque si como "
        "cuando donde que qué porque en de del a al con por para sin sobre desde hasta entre tras "
        "según durante ante es son era fue hay ha han había está así además también ahora hoy "
        "ayer ya luego después antes entonces allí aquí todo todos muchos otros nadie nada cada"
    ),
    conjunctions=Words("y e o u"),
    whole=r"-(?=-)|(?<=-)-",  # A dash that was typed as two hyphens is two tokens.
    joins=f"{_PERCENT} | {_RANGE}",
    compounds=_BEFORE_VOWEL + r"| (?:\w{3,}(?:ico|ano)|franco|[ií]talo)-\w{5,}",
    letters=str.maketrans(_TYPED),
)

_PRONOUN = "(?:je|tu|ils?|elles?|on|[nv]ous|ce|[mt]oi|lui|leur|les?|la|en|y|[mt]'(?:en|y))"
_PREFIX = "ex|anti|non|pseudo|rétro|auto"
FRENCH = Conventions(
    leading=Words(
        "M MM Mme Mmes Mlle Mlles Me Mgr Dr Pr Prof Mr Mrs St Ste cf c-à-d c.-à-d p.ex env "
        "av apr bd boul vs resp"
    ),
    trailing=Words("etc cie"),
    abbreviations=Words(
        "jr inc éd coll dir trad op cit ibid al tél hab janv févr avr juil oct nov déc"
    ),
    numbered=Words("p pp ex art chap ch fig vol t no nos réf max min sept"),
    starters=Words(
        "le la les l un une des du de d ce cet cette ces c cela ça son sa ses mon ma mes notre "
        "nos leur leurs je j tu il elle on nous vous ils elles et ou mais or donc car si s quand "
        "comme que qu qui pourquoi comment ne n en à au aux dans par pour sur sous avec sans chez "
        "depuis après avant pendant selon lors puis alors ainsi aussi enfin ensuite cependant "
        "pourtant toutefois tout tous toutes chaque plusieurs certains aucun voici voilà"
    ),
    conjunctions=Words("et ou"),
    splits_last_period=False,
    marks="/=+°±",
    whole=r"""
        (?![MN]'[B-DF-GJ-NP-TV-XZ][a-z])                                 # Not "N'Djamena".
        (?i: [cdjlmnst] | (?:jus|lors|puis|quoi|quel)?qu | aujourd ) '(?!')
        | [Nn]os?(?=\d) | [Nn]°s? | °[CF]\b | \+/-
    """,
    joins=rf"(?<=\d) / (?=\d) | {_RANGE} | (?<={LETTER}) - (?=,?$)",
    cuts=rf"""
        (?i: ^(?:rendez-vous|chez-[mt]oi|on-dit|qu'en-dira-t-on)$
           | (?<!-t) (?=(?:-t)?(?:-{_PRONOUN}){{1,3}}$) | (?<=-[mt]')(?=(?:en|y)$)
           | ^(?:{_PREFIX})- | ^(?!ce(?:lui|lles?|ux)-|(?:jusque|par|de)-)\w++(?=-(?:ci|là)$) )
        | ^{LETTER}{{2,}}o-(?=[a-zà-ÿ]{{4}})                             # As in "politico-".
        | ^[\d.,]*\d (?=(?:h\d*|min|[kcm]?m|[km]?g|[mcd]?l)$) | (?<=\dh)(?=\d\d$)
    """,
    compounds=_BEFORE_VOWEL
    + r"""
        | (?:non|pseudo|vice|demi|semi|quasi|après|avant|arrière|post|celui|celles?|ceux|week|rendez
          |dix|vingt|trente|(?:quar|cinqu|soix)ante|quatre|trois|jean|saint|grands?|petits|francs?
          |sud|nord|savoir|\w{3,}(?:eurs|aux))-\w{2,}
        | porte-(?!r[aeio]|feuille|ment|manteau)\w+ | sous-(?!cri|tra[icy][^t])\w+
        | (?:contre|intra)-[aeiouéè]\w{6,} | (?:beau|belle)-(?:[pm]ère|frère|fils|fille)
        | \w+-(?:ils?|elles?|[nv]ous|moi|toi|mêmes?|là|dessus|dessous|delà)
        | \w+[dstz]-(?:ce|ci|je|tu|la|les?|leur)
    """,
    letters=str.maketrans(_TYPED | {"œ": "oe", "Œ": "Oe"}),
)

DUTCH = Conventions(
    leading=Words(
        "dhr mevr mw mej mr dr drs ir ing prof ds jhr mgr St Gebr bijv bv b.v o.a o.m d.w.z m.a.w "
        "t.o.v t.a.v t.g.v t.n.v i.p.v i.v.m m.b.t m.b.v n.a.v a.d.h.v v.d v d zg zgn z.g nl ca "
        "plm fa resp incl excl evt vgl ong afd vs"
    ),
    trailing=Words("enz etc e.d e.a jl j.l pct mln mld v.Chr n.Chr"),
    abbreviations=Words(
        "B.V jr sr inc co Mij Ned Kon Chr red blz nr tel sec gem feb febr mrt apr aug sep sept "
        "okt nov dec"
    ),
    numbered=Words("p pp pag art fig hfst jan no afb max min f fl"),
    starters=Words(
        "de het een dit dat deze die zijn haar hun mijn onze ik je jij u hij zij ze we wij men er "
        "en of maar want dus als toen omdat hoewel terwijl wat wie waar hoe waarom welke in op aan "
        "bij met voor na naar uit over door om tot volgens tijdens sinds ook nu dan daar daarna "
        "daarom hier zo toch niet geen nog al alle veel is was heeft"
    ),
    conjunctions=Words("en of"),
    splits_last_period=False,
    whole=rf"""
        (?<!\w) ['‘] (?i:[stnmrk]|ns) (?:-\w++)*+ (?![\w'])              # "'t", "'s-Gravenhage"
        | (?<!\w) ,, | \([a-z]{{1,9}}-?\){LETTER}++ | {_after("en of")}
    """,
    joins=rf"(?<=\d) [,.]-(?!\d) | {_HANGING} | {_RANGE} | (?<=\d)-'(?=\d)",
    # A hyphen also keeps two vowels apart, as in "auto-ongeluk".
    compounds=r"""
        (?:oud|niet|non|vice|adjunct)-\w{4,} | \w{2,}(?:a-[aeiu]|e-[eiu]|o-[eiou])\w{3,}
        | \w+(?:eur|ris|ter)-(?:generaal|president)
    """,
    letters=str.maketrans(_TYPED),
    respelled={",,": '"', "%": "procent"},
)

ICELANDIC = Conventions(
    leading=Words(
        "t.d m.a þ.e þ.e.a.s þ.m.t þ.á.m u.þ.b a.m.k s.s e.t.v m.t.t f.h m.v sbr skv ca dr sr hr "
        "hæstv hv St Mr Mrs vs"
    ),
    trailing=Words("o.s.frv o.fl o.þ.h o.þ.u.l e.Kr f.Kr kr ehf hf ohf sf slf klst etc"),
    abbreviations=Words(
        "kl nr gr mgr tölul bls sl nk ma millj þús ath frh ritstj útg þskj jr inc B.Sc M.Sc Ph.D "
        "feb apr jún júl ág sep sept okt nóv des"
    ),
    numbered=Words("s tbl jan"),
    starters=Words(
        "ég þú hann hún það við þið þeir þær þau þetta þessi þessar þessu þess því sá sú hér þar "
        "þá nú svo en og eða ef þegar þó þótt hvað hver hvernig að á í af um til frá með fyrir "
        "eftir úr hjá samkvæmt vegna auk ekki einnig er var eru voru allt allir enginn margir"
    ),
    conjunctions=Words("og eða"),
    splits_last_period=False,
    whole=rf"(?<!\w) ,, | \[(?:…|\.\.\.)\] | \d{{3}}-\d{{4}}(?![\w-]) | {_after('og eða')}",
    joins=f"{_PERCENT} | {_HANGING}",
    cuts=r"(?<=\d)(?=-\d) | (?<=\d-)(?=\d)",
    letters=str.maketrans(_QUOTES | {"•": "-"}),
    respelled={",,": '"', "...": "…", "[...]": "[…]", "--": "—"},
)

# Adverbs and the like, in which "-nya" is no pronoun, and words that only seem to have it.
_WITH_NYA = """
    ada|agak|akhir|akibat|aneh|antara|awal|banyak|berikut|biasa|bukan|celaka|dulu|kabar|kayak
    |kelihatan|khusus|kira|lain|layak|maka|mesti|misal|mula|nampak|nanti|rupa|sayang|segala|seperti
    |soal|tadi|tampak|tentu|tepat|umpama|umum
    |se(?:ada|andai|bab|bagai|baik|balik|belum|benar|betul|cepat|cukup|dia|dikit|harus|jati|lanjut
      |layak|lebih|mesti|penuh|sungguh|terus|tidak)
    |ter(?!akhir|baik|baru|besar|dekat|kenal)\\w{4,}|ber(?!ita|kas)\\w{4,}
    |berta|dita|mena|berpu|empu|nyo|chech|catalu
"""
# These roots end as the pronouns "-ku" and "-mu" do.
_WITH_KU = """
    (?:ber|ter|se|per?|peri|di|ke|te|me[mn]?|meng|pe[mn]|peng)?
    (?:[lbpks]?aku|beku|[bsk]uku|[ls]iku|[bpmt]angku|t[eu]ngku|[tjs]?emu|[tjr]?amu|ilmu)
    |maluku|teuku
"""
INDONESIAN = Conventions(
    leading=Words(
        "dr drs dra drg ir prof bpk sdr sdri yth Ny Nn Tn Hj K.H KH Moh Muh St Mr Mrs jl jln Gg "
        "Kab Kec Kel Prov Jend Letjen Mayjen Brigjen Kol Letkol Kapt PT CV UD Rp a.n s.d vs"
    ),
    trailing=Words("dll dsb dst dkk tsb"),
    abbreviations=Words("tbk inc ltd corp co jr hlm tgl telp Purn S.Pd M.Pd S.Kom S.Sos M.Si M.Sc"),
    numbered=Words("no hal vol pkl rt rw km"),
    starters=Words(
        "saya aku kami kita kamu anda ia dia mereka beliau ini itu hal para sang sebuah seorang "
        "dan atau tapi tetapi namun sedangkan sementara karena sebab jika kalau bila ketika saat "
        "setelah sebelum meski meskipun di ke dari pada dalam dengan untuk bagi oleh menurut "
        "selain sejak sebagai yang ada tak tidak bukan kini lalu kemudian maka bahkan apa semua"
    ),
    marks="\\-/",
    cuts=rf"""
        ^Rp(?=\d) | (?i: ^(?!(?:{_WITH_NYA})nya$) \w{{3,}}(?=nya$) )
        | ^(?!(?i:{_WITH_KU})$) {LETTER}{{3,}}(?=[km]u$)
    """,
    # A doubled word, as in "anak-anak" and "berlari-lari".
    compounds=r"\w*(\w{3,})-\w*\1\w*",
    letters=str.maketrans(_TYPED | {"—": "--"}),
)

NEUTRAL = Conventions(
    leading=Words("Dr Prof Mr Mrs"),
    conjunctions=Words("und oder bzw sowie och og eller"),
    joins=_HANGING,
)
NEUTRAL_WITH_HYPHENS = replace(NEUTRAL, marks="\\-/")
DESCRIBED = {"es": SPANISH, "fr": FRENCH, "id": INDONESIAN, "is": ICELANDIC, "nl": DUTCH}
