"""The currency of a country, by its name or its codes of ISO 3166."""

from streamvol_replay.formats.table import key_of

_COUNTRIES = {
    "USD": "us usa unitedstates unitedstatesofamerica",
    "EUR": "eu ea ez emu euroarea eurozone europeanunion europeanmonetaryunion",
    "GBP": "gb gbr uk unitedkingdom greatbritain",
    "JPY": "jp jpn japan",
    "CHF": "ch che switzerland",
    "CAD": "ca can canada",
    "AUD": "au aus australia",
    "NZD": "nz nzl newzealand",
    "CNY": "cn chn china",
    "HKD": "hk hkg hongkong",
    "SGD": "sg sgp singapore",
    "KRW": "kr kor korea southkorea",
    "TWD": "tw twn taiwan",
    "INR": "in ind india",
    "IDR": "id idn indonesia",
    "SEK": "se swe sweden",
    "NOK": "no nor norway",
    "DKK": "dk dnk denmark",
    "PLN": "pl pol poland",
    "CZK": "cz cze czechia czechrepublic",
    "HUF": "hu hun hungary",
    "TRY": "tr tur turkey türkiye",
    "RUB": "ru rus russia",
    "ZAR": "za zaf southafrica",
    "BRL": "br bra brazil",
    "MXN": "mx mex mexico",
}
_EURO_MEMBERS = {
    "German": "de deu germany",
    "French": "fr fra france",
    "Italian": "it ita italy",
    "Spanish": "es esp spain",
    "Dutch": "nl nld netherlands",
    "Belgian": "be bel belgium",
    "Austrian": "at aut austria",
    "Irish": "ie irl ireland",
    "Portuguese": "pt prt portugal",
    "Greek": "gr grc greece",
    "Finnish": "fi fin finland",
}
_ADJECTIVE_OF = {key: adjective for adjective, keys in _EURO_MEMBERS.items() for key in keys.split()}
_CURRENCY_OF = {key: currency for currency, keys in _COUNTRIES.items() for key in keys.split()}
_CURRENCY_OF |= dict.fromkeys(_ADJECTIVE_OF, "EUR")


def currency_of(country: str, currency: str) -> str | None:
    """A known country comes first: Trading Economics' `Currency` is the unit of the outcome."""
    known = _CURRENCY_OF.get(key_of(country)) or _CURRENCY_OF.get(key_of(currency))
    currency = currency.rstrip(".")
    is_code = len(currency) == 3 and currency.isalpha()
    return known or (currency if is_code else country or currency).upper() or None


def with_country(name: str, country: str) -> str:
    """Tell apart the releases of countries that share the euro: "German CPI"."""
    adjective = _ADJECTIVE_OF.get(key_of(country), "")
    return name if adjective.casefold() in name.casefold() else f"{adjective} {name}"
