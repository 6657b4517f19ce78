"""The words around numbers in each language. The numbers themselves come from Unicode's rules.

`|` parts the ways to say a thing, the likeliest first. `/` parts the forms of a noun: for one and
for more, or in Russian for one, a few and many.
"""

# ruff: noqa: RUF001
from collections.abc import Mapping
from dataclasses import dataclass, field


def _table(text: str) -> dict[str, str]:
    """A dictionary from text of the form `key key = value; ...`."""
    entries = (entry.strip().split(" = ") for entry in text.split(";"))
    return {key: value for keys, value in entries for key in keys.split()}


@dataclass(frozen=True)
class NumberWords:
    """A language's words for signs, units and times.

    signs: those that stand alone.  units: those that follow an amount.  cents: by currency.
    The patterns of `times` name the hour h, its noun u, the next hour n, the minutes m and those
    left l. Their key is the minutes, `past` or `to` for each half of the hour, or `any`.
    `rules` names Unicode's rule set that is likeliest before a word, or after it for `word+`.
    """

    signs: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    cents: Mapping[str, str] = field(default_factory=dict)
    abbreviations: Mapping[str, str] = field(default_factory=dict)
    times: Mapping[str, str] = field(default_factory=lambda: {"any": "{h} {m}", "0": "{h}"})
    fractions: Mapping[str, str] = field(default_factory=dict)
    rules: Mapping[str, str] = field(default_factory=dict)
    months: str = ""
    dates: str = "{d} {m} {y}"
    day_rule: str = ""
    ordinal_endings: str = ""
    decade_endings: str = ""
    scales: str = ""
    point: str = ""
    zero: str = ""
    conjunction: str = ""
    range: str = ""
    shortenings: tuple[tuple[str, str], ...] = ()  # a pattern, and what is also said for it
    has_decimal_point: bool = False  # and no decimal comma


_ENGLISH = NumberWords(
    signs=_table(
        "& = and; + = plus; = = equals|is; @ = at; # № = number|hash; § = section|paragraph;"
        " × = times|by; ÷ = divided by; ± = plus or minus; . = dot; / = slash|over|per|out of;"
        " ♯ = sharp"
    ),
    units=_table(
        "% = percent|per cent; $ usd = dollar/dollars; € eur = euro/euros; £ gbp = pound/pounds;"
        " ¥ = yen; ₹ = rupee/rupees; ¢ = cent/cents; ° = degree/degrees;"
        " °c = degree celsius/degrees celsius|degree/degrees|degrees centigrade|degrees c;"
        " °f = degree fahrenheit/degrees fahrenheit|degree/degrees|degrees f;"
        " km = kilometer/kilometers|kilometre/kilometres; m = meter/meters|metre/metres|million;"
        " cm = centimeter/centimeters|centimetre/centimetres; mph = miles per hour|miles an hour;"
        " mm = millimeter/millimeters|millimetre/millimetres; km/h = kilometers per hour;"
        " m² = square meter/square meters; kg = kilogram/kilograms|kilo/kilos; g = gram/grams;"
        " mg = milligram/milligrams; mcg μg = microgram/micrograms; l = liter/liters|litre/litres;"
        " ml = milliliter/milliliters|millilitre/millilitres|mil/mils; lb lbs = pound/pounds;"
        " oz = ounce/ounces; ft = foot/feet; min = minute/minutes; h hr hrs = hour/hours;"
        " μm = micrometer/micrometers|micron/microns; k = thousand; bn = billion; x = times"
    ),
    cents=_table("$ € usd eur = cent/cents; £ gbp = penny/pence|p"),
    abbreviations=_table(
        "mr. = mister; mrs. = missus; dr. = doctor|drive; st. = saint|street; prof. = professor;"
        " etc. = et cetera|etcetera; vs. = versus; e.g. = for example; jr. = junior"
    ),
    times=_table(
        "any = {h} {m}; 0 = {h} o'clock|{h}|{h} hundred; past = {m} past {h}|{m} minutes past {h};"
        " to = {l} to {n}|{l} minutes to {n}; 15 = quarter past {h}|a quarter past {h};"
        " 30 = half past {h}; 45 = quarter to {n}|a quarter to {n}"
    ),
    fractions=_table(
        "1/2 = a half|one half|half; 1/4 = a quarter|one quarter|quarter; 3/4 = three quarters;"
        " 1/3 = a third; any = {n} {o}s|{n} {o}"
    ),
    months="january february march april may june july august september october november december",
    dates="{m} {d} {y}|{m} the {d} {y}|the {d} of {m} {y}|{d} of {m} {y}",
    day_rule="ordinal",
    ordinal_endings="st|nd|rd|th",
    decade_endings="'?s",
    scales="thousand million billion trillion",
    point="point",
    zero="oh|o",
    conjunction="and",
    range="to|through",
    shortenings=(("^one (?=hundred|thousand|[mb]illion)", "a "), ("^one (?=hundred)", "")),
    has_decimal_point=True,
)

_GERMAN = NumberWords(
    signs=_table(
        "& = und; + = plus; = = gleich|ist; @ = at; # № = nummer; § = paragraf|paragraph; × = mal;"
        " ÷ = geteilt durch; ± = plus minus; . = punkt; / = durch|pro|schrägstrich"
    ),
    units=_table(
        "% = prozent; ‰ = promille; € eur = euro; $ usd = dollar; £ = pfund; chf = franken;"
        " ° = grad; °c = grad celsius|grad; km = kilometer|kilometern; m = meter|metern;"
        " cm = zenti\xadmeter; mm = milli\xadmeter; m² = quadrat\xadmeter; g = gramm; l = liter;"
        " km/h = kilometer pro stunde|stunden\xadkilometer; kg = kilo\xadgramm|kilo; x = mal;"
        " mg = milli\xadgramm; ml = milli\xadliter; min = minute/minuten; h std = stunde/stunden;"
        " mio = million/millionen; mrd = milliarde/milliarden"
    ),
    cents=_table("€ $ eur usd = cent; chf = rappen"),
    abbreviations=_table(
        "dr. = doktor; prof. = professor; nr. = nummer; z.b. = zum beispiel; usw. = und so weiter;"
        " bzw. = beziehungsweise; ca. = circa|zirka; d.h. = das heißt; st. = sankt; str. = straße"
    ),
    times=_table(
        "any = {h} uhr {m}|{h} {m}; 0 = {h} uhr|{h}; past = {m} nach {h}; to = {l} vor {n};"
        " 15 = viertel nach {h}; 30 = halb {n}; 45 = viertel vor {n}|drei\xadviertel {n}"
    ),
    fractions=_table("1/2 = ein\xadhalb|ein halbes|eine halbe|halb; any = {n} {o}l"),
    rules=_table(
        "am+ im+ vom+ zum+ zur+ dem+ den+ des+ beim+ = ordinal-n; der+ die+ das+ = ordinal"
    ),
    months="januar februar märz april mai juni juli august september oktober november dezember",
    day_rule="ordinal-r",
    ordinal_endings=r"\.|te[nrsm]?|ste[nrsm]?",
    decade_endings="ern?",
    scales="tausend million millionen milliarde milliarden mio mrd",
    point="komma",
    conjunction="und",
    range="bis",
    shortenings=(("^ein\xad(?=hundert|tausend)", ""),),
)

_FRENCH = NumberWords(
    signs=_table(
        "& = et; + = plus; = = égale|égal; @ = arobase; # № = numéro; § = paragraphe; × = fois;"
        " ÷ = divisé par; ± = plus ou moins; . = point; / = sur|par"
    ),
    units=_table(
        "% = pour cent|pourcent; € eur = euro/euros|d'euros; $ usd = dollar/dollars|de dollars;"
        " £ = livre/livres; chf = franc/francs; ° = degré/degrés; km = kilomètre/kilomètres;"
        " °c = degré/degrés|degré celsius/degrés celsius; m = mètre/mètres; g = gramme/grammes;"
        " cm = centimètre/centimètres; mm = millimètre/millimètres; l = litre/litres;"
        " m² = mètre carré/mètres carrés; km/h = kilomètres heure|kilomètres par heure;"
        " kg = kilo/kilos|kilogramme/kilogrammes; mg = milligramme/milligrammes;"
        " ml = millilitre/millilitres; min = minute/minutes; h = heure/heures"
    ),
    cents=_table("€ eur chf = centime/centimes; $ usd = cent/cents"),
    abbreviations=_table("m. = monsieur; mme = madame; mlle = mademoiselle; dr dr. = docteur"),
    times=_table(
        "any = {h} {u} {m}; 0 = {h} {u}; to = {n} {u} moins {l}; 15 = {h} {u} et quart;"
        " 30 = {h} {u} et demie; 45 = {n} {u} moins le quart"
    ),
    fractions=_table(
        "1/2 = un demi|demi|demie; 1/3 = un tiers; 2/3 = deux tiers; 1/4 = un quart;"
        " 3/4 = trois quarts; any = {n} {o}s|{n} {o}"
    ),
    rules=_table("h heure heures min minute minutes = cardinal-feminine"),
    months="janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    ordinal_endings="(?:ers?|è?res?|i?[èe]mes?|es?|ᵉʳ?)",
    scales="mille million millions milliard milliards",
    point="virgule",
    conjunction="et",
    range="à",
)

_SPANISH = NumberWords(
    signs=_table(
        "& = y; + = más; = = igual a|igual; @ = arroba; # № = número; § = párrafo; × = por;"
        " ÷ = entre; ± = más menos; . = punto; / = barra|entre|por"
    ),
    units=_table(
        "% = por ciento; € eur = euro/euros|de euros; £ = libra/libras; ° = grado/grados;"
        " $ usd = dólar/dólares|peso/pesos|de dólares|de pesos; km = kilómetro/kilómetros;"
        " °c = grado/grados|grados centígrados|grados celsius; m = metro/metros; g = gramo/gramos;"
        " cm = centímetro/centímetros; mm = milímetro/milímetros; l = litro/litros;"
        " m² = metro cuadrado/metros cuadrados; km/h = kilómetros por hora; h = hora/horas;"
        " kg = kilo/kilos|kilogramo/kilogramos; mg = miligramo/miligramos;"
        " ml = mililitro/mililitros; min = minuto/minutos"
    ),
    cents=_table("€ eur = céntimo/céntimos; $ usd = centavo/centavos"),
    abbreviations=_table("sr. = señor; sra. = señora; dr. = doctor; dra. = doctora; ud. = usted"),
    times=_table(
        "any = {h} y {m}|{h} {m}; 0 = {h}|{h} en punto|{h} horas; to = {n} menos {l};"
        " 15 = {h} y cuarto; 30 = {h} y media; 45 = {n} menos cuarto"
    ),
    fractions=_table(
        "1/2 = medio|media|un medio; 1/3 = un tercio; 2/3 = dos tercios; any = {n} {o}s|{n} {o}"
    ),
    rules=_table("h hora horas £ = cardinal-feminine"),
    months="enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre"
    " diciembre",
    dates="{d} de {m} de {y}|{d} de {m} del {y}",
    ordinal_endings=r"\.?(?:[ºª]|er|[rdtvmn]?[oa])",
    scales="mil millón millones",
    point="coma|punto|con",
    conjunction="con|y",
    range="a",
)

_RUSSIAN = NumberWords(
    signs=_table(
        "& = и; + = плюс; = = равно; @ = собака; # № = номер; § = параграф; × = на|умножить на;"
        " ÷ = разделить на; ± = плюс минус; . = точка; / = дробь|из|на"
    ),
    units=_table(
        "% = процент/процента/процентов|процентам|процентах|процентами; € = евро;"
        " ₽ руб р = рубль/рубля/рублей; $ = доллар/доллара/долларов; £ = фунт/фунта/фунтов;"
        " ° = градус/градуса/градусов; °c °с = градус/градуса/градусов|градусов цельсия;"
        " км = километр/километра/километров|километрах; м = метр/метра/метров|метрах;"
        " см = сантиметр/сантиметра/сантиметров; мм = миллиметр/миллиметра/миллиметров;"
        " км/ч = километров в час|километра в час; кг = килограмм/килограмма/килограммов;"
        " г = грамм/грамма/граммов; мг = миллиграмм/миллиграмма/миллиграммов;"
        " л = литр/литра/литров; мл = миллилитр/миллилитра/миллилитров; ч = час/часа/часов;"
        " мин = минута/минуты/минут|минуту; тыс = тысяча/тысячи/тысяч;"
        " млн = миллион/миллиона/миллионов; млрд = миллиард/миллиарда/миллиардов"
    ),
    cents=_table("₽ руб р = копейка/копейки/копеек; $ € = цент/цента/центов"),
    abbreviations=_table("т.е. = то есть; т.д. = так далее; т.к. = так как; ул. = улица|улице"),
    times=_table(
        "any = {h} {m}|{h} {u} {m} минут|{h} {u} {m} минуты; 0 = {h} ноль ноль|{h} {u}|{h}"
    ),
    fractions=_table(
        "1/2 = одна вторая|половина|с половиной; 1/3 = треть|одна треть; 2/3 = две трети;"
        " 1/4 = четверть|одна четверть; 3/4 = три четверти; any = {n} {o}"
    ),
    rules=_table(
        "год = ordinal-masculine; года г = ordinal-masculine-genitive;"
        " году = ordinal-masculine-locative; годом = ordinal-masculine-ablative;"
        " мин тыс минута минуты тысяча тысячи = cardinal-feminine;"
        " до+ от+ из+ около+ более+ менее+ без+ = cardinal-masculine-genitive"
    ),
    months="января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
    dates="{d} {m} {y} года|{d} {m} {y}",
    day_rule="ordinal-masculine-genitive",
    ordinal_endings="-?(?:[оеыиаяу]?(?:го|му|ми|[йяюемх]))",
    scales="тысяча тысячи тысяч миллион миллиона миллионов миллиарда миллиардов тыс млн млрд",
    point="и|запятая|точка",
    range="до",
    shortenings=((r"^одн\w+ (?=тысяч)", ""),),
)

_KOREAN = NumberWords(
    signs=_table(
        "& = 앤드|앤; + = 플러스|더하기; = = 는|은; @ = 골뱅이; # = 샵; × = 곱하기; . = 점|닷"
    ),
    units=_table(
        "% = 퍼센트|프로; $ = 달러|불; ₩ = 원; € = 유로; £ = 파운드; ¥ = 엔; ° °c = 도; m = 미터;"
        " km = 킬로미터|킬로; cm = 센티미터|센티; mm = 밀리미터|밀리; kg = 킬로그램|킬로; g = 그램;"
        " mg = 밀리그램; l = 리터; ml = 밀리리터; m² = 제곱미터"
    ),
    times=_table("any = {h} 시 {m} 분; 0 = {h} 시; 30 = {h} 시 반"),
    fractions=_table("1/2 = 이 분의 일|반; any = {d} 분의 {n}"),
    rules=_table(
        "개 명 살 시 시간 마리 번 잔 권 장 대 사람 가지 병 곳 달 = cardinal-native-attributive"
    ),
    months="일\xad월 이\xad월 삼\xad월 사\xad월 오\xad월 유월 칠\xad월 팔\xad월 구\xad월 시월"
    " 십일\xad월 십이\xad월",
    dates="{y} 년 {m} {d} 일",
    point="점|쩜",
    zero="공",
    range="에서",
    has_decimal_point=True,
)


def _briefly(units: str, ordinal_endings: str = "", has_decimal_point: bool = False) -> NumberWords:
    return NumberWords(
        units=_table(units), ordinal_endings=ordinal_endings, has_decimal_point=has_decimal_point
    )


WORDINGS = {
    "en": _ENGLISH,
    "de": _GERMAN,
    "fr": _FRENCH,
    "es": _SPANISH,
    "ru": _RUSSIAN,
    "ko": _KOREAN,
    "it": _briefly("% = per cento|percento; € = euro; $ = dollaro/dollari", "[ºª°]"),
    "pt": _briefly("% = por cento; € = euro/euros; $ = dólar/dólares|real/reais", r"\.?[ºª]"),
    "nl": _briefly("% = procent; € = euro; $ = dollar", "ste|de|e"),
    "sv": _briefly("% = procent; € = euro; $ = dollar; kr = krona/kronor", ":[ae]"),
    "pl": _briefly("% = procent; € = euro; zł = złoty/złote/złotych"),
    "uk": _briefly("% = відсоток/відсотки/відсотків; ₴ грн = гривня/гривні/гривень"),
    "tr": _briefly("₺ tl = lira; € = avro|euro; $ = dolar", r"\."),
    "ja": _briefly("% = パーセント; ¥ = 円; $ = ドル", has_decimal_point=True),
    "zh": _briefly("¥ = 元; $ = 美元", has_decimal_point=True),
    "hi": _briefly("% = प्रतिशत; ₹ = रुपया/रुपये", has_decimal_point=True),
}
PERCENT_FIRST = {"tr": "yüzde", "zh": "百分之"}  # said before the amount
