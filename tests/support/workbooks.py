"""One sheet in each format of workbook. Places count from 0, and a merge is two corners."""

import struct
import zipfile


def xlsx(path, rows, merged=(), hidden=()):
    import xlsxwriter

    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet("cells")
        for first, last in merged:
            sheet.merge_range(*first, *last, "")
        for i, row in enumerate(rows):
            sheet.write_row(i, 0, row)
            sheet.set_row(i, options={"hidden": i in hidden})


def strict(path, *sheet, **marks):
    """The xlsx file, with the namespaces of ISO's Strict Open XML."""
    xlsx(path, *sheet, **marks)
    with zipfile.ZipFile(path) as usual:
        parts = {name: usual.read(name).decode() for name in usual.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            for kind, end in (("spreadsheetml", "main"), ("officeDocument", "relationships")):
                usual = f"http://schemas.openxmlformats.org/{kind}/2006/{end}"
                text = text.replace(usual, f"http://purl.oclc.org/ooxml/{kind}/{end}")
            archive.writestr(name, text)


def xls(path, rows, merged=(), hidden=()):
    import xlwt

    book = xlwt.Workbook()
    book.add_sheet("notes").write(0, 0, "Nothing here")
    sheet = book.add_sheet("cells", cell_overwrite_ok=True)
    for (top, left), (bottom, right) in merged:
        sheet.merge(top, bottom, left, right)
    for i, row in enumerate(rows):
        sheet.row(i).hidden = i in hidden
        for j, value in enumerate(row):
            if value == "#DIV/0!":
                sheet.row(i).set_cell_error(j, value)
            elif value is not None:
                sheet.write(i, j, xlwt.Formula(value[1:]) if str(value)[0] == "=" else value)
    book.save(str(path))


def ods(path, rows, merged=(), hidden=()):
    from odf import opendocument, table, text

    book, spans = opendocument.OpenDocumentSpreadsheet(), dict(merged)
    sheet = table.Table(name="cells")
    for i, values in enumerate(rows):
        row = table.TableRow(visibility="collapse" if i in hidden else "visible")
        for j, value in enumerate(values):
            bottom, right = spans.get((i, j), (i, j))
            options = {"numberrowsspanned": bottom - i + 1, "numbercolumnsspanned": right - j + 1}
            if str(value)[0] == "=":
                options["formula"] = f"of:{value}"
            elif isinstance(value, str):
                options["valuetype"] = "string"
            elif value is not None:
                options |= {"valuetype": "float", "value": value}
            row.addElement(cell := table.TableCell(**options))
            if "valuetype" in options:
                cell.addElement(text.P(text=str(value)))
        sheet.addElement(row)
    book.spreadsheet.addElement(sheet)
    book.save(str(path))


def xlsb(path, rows, merged=(), hidden=()):
    """No library writes this format, so these are the few records that a reader needs."""

    def record(kind, body=b""):
        head = (bytes([n % 128 + 128, n // 128] if n > 127 else [n]) for n in (kind, len(body)))
        return b"".join(head) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    cells = [record(129), record(148, struct.pack("<4I", 0, len(rows) - 1, 0, 9)), record(145)]
    for i, row in enumerate(rows):
        cells.append(record(0, struct.pack("<IIHBBBI", i, 0, 300, 0, 16 * (i in hidden), 0, 0)))
        for j, value in enumerate(row):
            place = struct.pack("<II", j, 0)
            if value == "#DIV/0!":
                cells.append(record(3, place + b"\x07"))
            elif isinstance(value, str):
                cells.append(record(6, place + wide(value)))
            elif value is not None:
                cells.append(record(5, place + struct.pack("<d", value)))
    cells += [record(146), record(177, struct.pack("<I", len(merged)))]
    cells += [record(176, struct.pack("<4I", a[0], b[0], a[1], b[1])) for a, b in merged]
    listed = record(156, struct.pack("<II", 0, 1) + wide("rId1") + wide("cells"))
    home = "http://schemas.openxmlformats.org"

    def link(kind, target):
        return (
            f'<Relationships xmlns="{home}/package/2006/relationships"><Relationship Id="rId1" '
            f'Type="{home}/officeDocument/2006/relationships/{kind}" Target="{target}"/>'
            "</Relationships>"
        )

    parts = {
        "[Content_Types].xml": f'<Types xmlns="{home}/package/2006/content-types"><Default '
        'Extension="bin" ContentType="application/vnd.ms-excel.sheet.binary.macroEnabled.main"/>'
        "</Types>",
        "_rels/.rels": link("officeDocument", "xl/workbook.bin"),
        "xl/workbook.bin": record(131) + record(143) + listed + record(144) + record(132),
        "xl/_rels/workbook.bin.rels": link("worksheet", "worksheets/sheet1.bin"),
        "xl/worksheets/sheet1.bin": b"".join([*cells, record(178), record(130)]),
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
