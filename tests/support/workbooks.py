"""The least that makes a workbook of one sheet, in formats that xlsxwriter lacks."""

import io
import struct
import zipfile


def ods(rows, stray=None):
    """`stray` is the row and the column of one more cell."""

    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    lines = [f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows]
    if stray:
        lines.append(
            f'<table:table-row table:number-rows-repeated="{stray[0] - len(rows)}"><table:table-cell/>'
            "</table:table-row><table:table-row>"
            f'<table:table-cell table:number-columns-repeated="{stray[1]}"/>'
            f"{cell('x')}</table:table-row>"
        )
    table = f'<table:table table:name="Sheet1">{"".join(lines)}</table:table>'
    return _zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{table}</office:document-content>",
        }
    )


def xlsb(rows, stray=None):
    """The same, in the records of [MS-XLSB]."""

    def record(kind, body=b""):
        return (
            (bytes([kind]) if kind < 128 else bytes([kind % 128 + 128, kind // 128]))
            + bytes([len(body)])
            + body
        )

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    def line(number, cells):
        return record(0, struct.pack("<I13x", number)) + b"".join(
            record(6, struct.pack("<I4x", column) + text(value))
            if isinstance(value, str)
            else record(5, struct.pack("<I4xd", column, value))
            for column, value in cells
        )

    lines = [line(number, enumerate(row)) for number, row in enumerate(rows)]
    lines += [line(stray[0], [(stray[1], "x")])] if stray else []
    sheet = record(156, struct.pack("<II", 0, 1) + text("rId1") + text("Sheet1"))
    return _zipped(
        {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": _relationship("officeDocument", "xl/workbook.bin"),
            "xl/_rels/workbook.bin.rels": _relationship("worksheet", "worksheets/sheet1.bin"),
            "xl/workbook.bin": record(131) + record(143) + sheet + record(144) + record(132),
            "xl/worksheets/sheet1.bin": record(148, bytes(16)) + record(145) + b"".join(lines) + record(146),
        }
    )


def _relationship(kind, target):
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    return f'<Relationships><Relationship Id="rId1" Type="{kinds}/{kind}" Target="{target}"/></Relationships>'


def _zipped(entries):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, data in entries.items():
            archive.writestr(name, data)
    return content.getvalue()
