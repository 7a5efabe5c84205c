"""The one table of headings: what vendors call each column, in English and then in other languages."""

import functools
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from jaxlevy.io.messages import shown

CALL, PUT, EITHER = 1.0, -1.0, 0.0
_UNIT = re.compile(r"^\d\. |[(\[](?:in |en )?(?:%|pct|percent|usd|eur|gbp|chf|jpy|inr|btc|eth|utc|gmt|元)[)\]]")
_LONGEST_HEADING = 200


@functools.lru_cache(maxsize=2**14)
def column_key(name: str) -> str:
    """A heading without case, accents, punctuation or a unit: "Échéance" is "echeance", "Strike ($)" "strike"."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", folded(name[:_LONGEST_HEADING])))


def folded(text: str) -> str:
    """In lower case and without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text).casefold().translate(str.maketrans("łıø", "lio"))
    return unicodedata.normalize("NFC", "".join(letter for letter in letters if not unicodedata.combining(letter)))


def _keys(names: str) -> tuple[str, ...]:
    return tuple(map(column_key, names.split()))


_DATE = "datum data fecha dato päivämäärä tarih дата 日期 交易日期 日付 日付け 年月日 날짜 일자 handelstag séance"
_CLOSE = """schluss schlusskurs zuletzt letzter letzterkurs clôture coursdeclôture dernier cierre preciodecierre último
    chiusura ultimo fechamento slot slotkoers laatste zamknięcie ostatnio stängning stängningskurs senaste kapanış
    şimdi закрытие ценазакрытия 收盘 收盘价 收盤 收盤價 最新价 終値 종가"""
_PRICE = "preis kurs prix cours precio prezzo preço prijs koers cena pris fiyat цена 价格 価格 가격"
# Within a role, the first heading that has values under it wins.
_TABLE = {
    # Of an option.
    "strike": """strike strikeprice strikes k exerciseprice strikepx strikepr strkpric strikepct strikepercent
        strikeofspot strikeinofspot basispreis ausübungspreis ausuebungspreis prixdexercice exercice
        preciodeejercicio precioejercicio ejercicio prezzodiesercizio prezzoesercizio preçodeexercício exercício
        uitoefenprijs cenawykonania kurswykonania lösenpris страйк 行权价 行权价格 执行价 履約價 権利行使価格 행사가
        행사가격 moneyness""",
    "expiry": """expiry expiration expirationdate expirydate expiredate expdate exdate exp maturitydate maturity
        expirdate expirydt xprydt expires expiries expirations maturities expirationtimestamp verfall verfallstag
        lasttradedateorcontractmonth verfalltag verfallsdatum verfalldatum fälligkeit faelligkeit échéance
        datedéchéance datedexpiration maturité vencimiento fechadevencimiento scadenza datadiscadenza vencimento
        datadevencimento expiratie expiratiedatum vervaldatum wygaśnięcie datawygaśnięcia terminwygaśnięcia slutdag
        vade экспирация датаэкспирации 到期日 満期日 만기일""",
    "days": "days dte daystoexpiry daystoexpiration daystomaturity tage resttage jours días giorni dagen dni",
    "months": "months monthstoexpiry monthstomaturity monate",
    "years": "years yearstoexpiry yearstomaturity yearfraction yte jahre années años anni anos",
    "term": "t ttm tte tau timetomaturity timetoexpiry timetoexpiration tenor term laufzeit restlaufzeit plazo prazo",
    "kind": """kind type optiontype callput putcall cp pc cpflag right opttype iscall optiontyp optntp contracttype
        putcallflag callorput putorcall side typ art optionstyp optionsart tipo tipodeopción soort rodzaj тип 类型
        期权类型 買賣權 種類 구분""",
    "bid": """bid bidprice bestbid bideod bidpx bestbidprice pxbid geld geldkurs achat compra denaro bied biedprijs
        kupno köp alış покупка 买价 买入价 買價 買気配 매수호가""",
    "ask": """ask askprice offer bestask bestoffer askeod askpx bestaskprice pxask offerprice brief briefkurs vente
        venta venda lettera laat laatprijs sprzedaż sälj satış продажа 卖价 卖出价 賣價 売気配 매도호가""",
    "price": f"""price mid midprice optionprice marketprice premium mark markprice midpoint pxmid settle
        settlement settlementprice settleprice settlepr sttlmpric abrechnungspreis 结算价 last lastprice lastsale close
        ltp lasttradedprice pxlast closeprice clspric prämie praemie prime prima premio premie premia премия {_PRICE}
        {_CLOSE}""",
    "implied_vol": """impliedvol impliedvolatility iv implvol impvol implvolatility ivol midiv markiv volatility sigma
        vol implizitevolatilität implizitevolatilitaet implizitevola volatilität vola volatilitéimplicite volatilité
        volatilidadimplícita volatilidad volatilitàimplicita volatilidadeimplícita zmiennośćimplikowana волатильность
        隐含波动率 내재변동성""",
    "symbol": """contractsymbol optionsymbol contractname occsymbol contract symbol calls puts instrumentname instid
        instrument option optionticker contractid optionroot ticker security name description""",
    "style": "exercisestyle style exercise exercisetype optionstyle",
    "corner": "strikeexpiry strikematurity striketenor kt expirystrike maturitystrike tenorstrike tk",
    # Of its market.
    "date": f"""quotedate valuationdate asofdate asof tradedate date quotedatetime datadate valuedate pricedate
        pricingdate businessdate tradingdate tradingday snapshotdate traddt bewertungstag stichtag {_DATE}""",
    "stamp": """quotetime timestamp datetime time snapshottime snapshot quotetimestamp quoteunixtime creationtimestamp
        ts tsrecv tsevent uhrzeit zeit heure hora ora tijd czas время 时间""",
    "last_trade": "lasttradedate lasttradetime",
    "ticker": """ticker underlyingsymbol underlyingticker actsymbol underlying symbol root tic secid permno asset stock
        instrument tckrsymb tscode code basiswert sousjacent subyacente sottostante ativo тикер 代码 股票代码""",
    "spot": """spot spotprice underlyingprice underlyinglast stockprice s s0 underlying stkpx activeunderlyingprice
        underlyingvalue underlyingclose underlyingassetprice undrlygpric indexprice currentprice regularmarketprice
        undprice underlyingbideod underlyingbid kassakurs basiswertkurs basiswert sousjacent subyacente sottostante
        标的价格""",
    "spot_ask": "underlyingaskeod underlyingask",
    "forward": "forward forwardprice fwd f terminkurs",
    "discount": "discount discountfactor df",
    "rate": "rate zerorate riskfreerate interestrate riskfree rf r irate zins zinssatz taux tasa tasso taxa",
    "dividend": "dividend dividendyield divyield div q divrate dividendenrendite",
    # Of a history.
    "time": f"""date datetime timestamp tradedate observationdate day datum time datadate caldt dlycaldt unix unixtime
        epoch opentime gmttime localtime dates period yyyymmdd yyyymm month week quarter year ts dt t {_DATE} uhrzeit
        zeit heure hora ora tijd czas время 时间 時刻""",
    "close": f"""adjclose adjustedclose close closelast closeprice closingprice pxlast last lastprice settle
        adjcloseprice closeadj prccd prc dlyprc clspric cierreajustado fechamentoajustado {_CLOSE}""",
    "level": f"price nav level value {_PRICE} wert valeur valor valore",
    "return": """logreturn logreturns logret return returns ret dailyreturn dailyreturns monthlyreturn simplereturn
        dlyret returnpct pctreturn pctchange changepct grossreturn rendite rendement rendimiento rentabilidad
        rendimento retorno stopazwrotu доходность 收益率 涨跌幅""",
    "other": """open high low volume vol index change openinterest turnover marketcap shares eröffn eröffnung hoch tief
        volumen umsatz otwarcie najwyższy najniższy wolumen""",
    # Of a last row that sums the others.
    "total": "total totals grandtotal sum summe gesamt totale totaal razem итого 合计 合計 합계",
}
HEADINGS = {role: _keys(names) for role, names in _TABLE.items()}
for _unit in ("days", "months", "years"):
    HEADINGS[_unit] += tuple(
        name + link + _unit for name in HEADINGS["term"] + HEADINGS["expiry"] for link in ("", "in")
    )
KINDS = {
    **dict.fromkeys(_keys("c call calls ce calloption calloptions kaufoption колл 认购 看涨 買權 コール 콜"), CALL),
    **dict.fromkeys(_keys("p put puts pe putoption putoptions verkaufsoption пут 认沽 看跌 賣權 プット 풋"), PUT),
}
VALUES = ("bid", "ask", "price", "implied_vol")
MARKET = ("date", "stamp", "ticker", "spot", "forward", "discount", "rate", "dividend")
SPANS = ("expiry", "days", "months", "years", "term")
CONTRACT = ("strike", *SPANS, "kind", "symbol", "style")


class Vocabulary(NamedTuple):
    """The headings that a reader looks for."""

    known: frozenset[str]
    shared: frozenset[str]
    """Those whose value may be given once for many rows, as at the top of a JSON document."""


def checked_columns(columns: Any, roles: Collection[str]) -> dict[str, Any]:
    """The caller's mapping from roles to headings. One the other way round, as pandas renames, is turned."""
    if columns is None or (isinstance(columns, Mapping) and all(role in roles for role in columns)):
        return dict(columns or {})
    if isinstance(columns, Mapping) and all(role in roles for role in columns.values()):
        return {role: heading for heading, role in columns.items()}
    raise ValueError(f"columns must map some of {', '.join(roles)} to headings, got {shown(columns)}.")


def own_keys(headings: Iterable[Any]) -> set[str]:
    """Of the headings that the caller named, positions apart."""
    return {column_key(heading) for heading in headings if isinstance(heading, str) and not heading.isdigit()} - {""}


def keys_of(*roles: str) -> frozenset[str]:
    return frozenset(key for role in roles for key in HEADINGS[role])
