"""Names of columns in other languages, in the words of the general rules."""

import re
import unicodedata

_WORDS = {
    "seccode": """
        证券代码 股票代码 合约代码 合约 代码 品种代码 證券代號 證券代碼 股票代號 股票代碼 商品代號 代號 代碼
        銘柄コード 証券コード 銘柄 コード 종목코드 단축코드 종목 тикер инструмент кодинструмента кодбумаги
        wertpapier wkn kürzel símbolo ativo papel codneg códigoinstrumento códigodoativo nemotécnico
        symbole mnémo mnémonique titolo strumento sembol walor
    """,
    "name": "证券名称 股票名称 名称 證券名稱 股票名稱 名稱 銘柄名 銘柄名称 종목명 бумага наименование",
    "time": """
        时间 成交时间 交易时间 更新时间 最后修改时间 日期时间 时间戳 時間 成交时刻 成交時間 約定時間
        交易時間 時刻 約定時刻 日時 約定日時 시간 시각 체결시간 체결시각 일시 время времясделки датаивремя
        czas tijd saat orario
    """,
    "ms": "毫秒 最后修改毫秒 ミリ秒",
    "date": "日期 成交日期 交易日期 日付 年月日 約定日 約定年月日 일자 날짜 дата датасделки tarih",
    "tradingday": "交易日 取引日",
    "actionday": "业务日期 自然日",
    "price": """
        价格 成交价 成交价格 最新价 最新 现价 当前价 價格 成交價 成交價格 最新價 価格 約定値 約定値段
        約定価格 約定単価 現在値 値段 株価 가격 체결가 체결가격 현재가 цена ценасделки preis kurs prix cours
        precio prezzo preço preçonegócio cena prijs koers pris fiyat
    """,
    "bid": """
        买一价 买1价 买价 买入价 申买价一 買一價 買價 買進價 買値 買気配 買気配値 最良買気配値 매수호가
        спрос бид geld geldkurs denaro
    """,
    "ask": """
        卖一价 卖1价 卖价 卖出价 申卖价一 賣一價 賣價 賣出價 売値 売気配 売気配値 最良売気配値 매도호가
        предложение аск brief briefkurs lettera
    """,
    "open": "开盘价 开盘 開盤價 始値 시가",
    "high": "最高价 最高 最高價 高値 고가",
    "low": "最低价 最低 最低價 安値 저가",
    "close": "收盘价 收盘 收盤價 終値 종가",
    "size": """
        成交量 数量 现量 现手 手数 數量 成交數量 單量 出来高 約定数量 株数 거래량 체결량 수량 объем объём
        количество stück anzahl menge quantité cantidad quantidade quantità wolumen miktar
    """,
    "amount": "成交额 成交金额 成交額 成交金額 売買代金 거래대금 umsatz",
    "side": "方向 买卖方向 性质 買賣別 売買 売買区分 매매구분 направление операция seite sens lado",
    "exchange": "市场 市场代码 交易所 交易所代码 市場 取引所 биржа börse handelsplatz bolsa",
    "tradeid": "成交编号 成交序号 約定番号 체결번호 номерсделки",
    "expiry": """
        到期日 到期月份 到期月份週別 交割月 交割月份 合约月份 限月 만기 만기일 экспирация verfall fälligkeit
        échéance vencimiento vencimento scadenza vade
    """,
    "strike": "行权价 执行价 履約價 履約價格 権利行使価格 行使価格 행사가 행사가격 страйк basispreis",
    "putcall": "看涨看跌 買賣權 買賣權別 プットコール",
}


def _folded(name: str) -> str:
    """Without a unit in brackets, case, accents or punctuation."""
    name = re.sub(r"(?<=\S) ?[(\[].*", "", unicodedata.normalize("NFKD", name))
    return re.sub(r"[\W_]+", "", name.casefold())


_KEYS = {_folded(word): key for key, words in _WORDS.items() for word in words.split()}

EAST_ASIAN_LETTERS = {letter for words in _WORDS.values() for letter in words if letter > "\u3000"}


def translated(name: str) -> str | None:
    """The English key for a column's name, if the glossary has it."""
    return _KEYS.get(_folded(name))
