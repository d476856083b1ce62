"""The tables in a LaTeX source: deluxetable, tabular and their relatives.

astropy's readers take one header row and one line for each row, which few papers keep to.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from jaxnearnormal.catalogs.errors import CatalogError
from jaxnearnormal.catalogs.formats.delimited import read_rows
from jaxnearnormal.catalogs.table.cells import is_value
from jaxnearnormal.catalogs.table.markup import plain, without_marks
from jaxnearnormal.catalogs.table.sheet import Sheet
from jaxnearnormal.catalogs.table.units import known_unit

_BEGIN = re.compile(r"\\begin\{((?:split)?deluxetable|(?:super|x)?tabular[xy]?|longtable)(\*?)\}")
_COMMENT = re.compile(r"(?<!\\)%.*")
_DEFINITION = re.compile(r"\\(?:(?:re)?newcommand\*?\s*\{?|def\s*)\\([A-Za-z]+)\}?\s*(?=\{)")
_TOKEN = re.compile(
    r"\\\\\*?(?:\s*\[[-\d. ]+[a-z]{2}\])?|\\(?:tabularnewline|nl|cr)\b|\\(?:cutin|side)head|"
    r"\\(?:begin|end)\{tabular\}|\\.|[&{}]",
    re.DOTALL,
)
_RULES = re.compile(
    r"\\(?:[hx]line|tableline|(?:top|mid|bottom)rule|addlinespace|(?:small|med|big)skip|"
    r"end(?:first|last)?(?:head|foot)|(?:page|table)break|newpage|colnumbers|decimals)\b"
    r"(?:\[[^]]{0,20}\])?|\\(?:cline|cmidrule(?:\(\w*\))?|noalign)\s*\{(?:[^{}]|\{[^{}]*\})*\}"
)
_SPAN = re.compile(r"\\multicolumn\s*\{?\s*(\d{1,3})\s*\}?\s*")
_TALL = re.compile(r"\\multirow\s*\{[^{}]*\}\s*(?:\{[^{}]*\}|\*)")

Row = tuple[int, list[str]]  # the number of its last line, and its cells
_SPANNED = "\0"  # stands in a column that the cell to its left covers


def is_latex(text: str) -> bool:
    """Whether the text has a table's environment, or is the rows of one."""
    if "\\" not in text or ("&" not in text and "\\begin" not in text):
        return False
    text = re.sub(r"(?m)^#.*", "", text)
    rows = sum("&" in line and "\\\\" in line for line in text[:20_000].split("\n"))
    return "\\startdata" in text or bool(_BEGIN.search(text)) or rows > 2


def read_latex(text: str) -> list[Sheet]:
    """A sheet for each table that has rows of numbers."""
    text = _expand(_COMMENT.sub("", text))
    sheets = []
    for source, line, kind in _environments(text):
        head: list[Row] = []
        specification = ""
        if "\\startdata" in source:
            start = source.index("\\startdata") + len("\\startdata")
            if (stop := source.find("\\enddata", start)) < 0:
                raise CatalogError(f"the table on line {line} has no \\enddata: copy all of it")
            if found := re.search(r"\\tablehead\s*(?=\{)", source):
                head = list(_rows(_group(source, found.end())[0], line))
            specification = source.partition("\n")[0]
        else:
            source = _without_later_heads(source)
            start, stop = 0, len(source)
            for _ in range(2 if kind in ("tabular*", "tabularx", "tabulary") else bool(kind)):
                specification, start = _group(source, source.find("{", start))
        rows = list(_rows(source[start:stop], line + source.count("\n", 0, start)))
        if not head:
            first = next((i for i, (_, row) in enumerate(rows) if any(map(is_value, row))), 0)
            head = [row for row in rows[:first] if not _is_heading(row[1])]
            headings = [row for row in rows[:first] if head and row[0] > head[-1][0]]
            rows = headings + rows[first:]
        names = _names([row for _, row in head], "\\pm" in specification)
        body = [(n, [cell.replace(_SPANNED, "") for cell in row]) for n, row in rows]
        if sheet := read_rows([(line, names), *body] if names else body, "LaTeX"):
            label = re.search(r"\\label\{([^{}]*)\}", source)
            sheets.append(replace(sheet, name=label[1] if label else "", row_word="line"))
    return sheets


def _environments(text: str) -> Iterator[tuple[str, int, str]]:
    """Each table's source, first line and kind."""
    position, line = 0, 1
    if not _BEGIN.search(text):
        yield text, line, ""
    while found := _BEGIN.search(text, position):
        line += text.count("\n", position, found.end())
        kind, depth = found[1] + found[2], 1
        edges = re.compile(rf"\\(begin|end)\{{{re.escape(kind)}\}}")
        for edge in edges.finditer(text, found.end()):
            if not (depth := depth + (1 if edge[1] == "begin" else -1)):
                break
        else:
            raise CatalogError(f"the table on line {line} has no \\end{{{kind}}}: copy all of it")
        source, position = text[found.end() : edge.start()], edge.start()
        yield source, line, kind
        line += source.count("\n")


def _without_later_heads(source: str) -> str:
    """A longtable without what it repeats on each page. Its line ends stay."""
    ends = list(re.finditer(r"\\end(?:first|last)?(?:head|foot)", source))
    if len(ends) < 2:
        return source
    start, stop = ends[0].end(), ends[-1].start()
    return source[:start] + "\n" * source.count("\n", start, stop) + source[stop:]


def _expand(text: str) -> str:
    """Replace the author's own short macros that take no argument, once."""
    macros = {}
    for found in _DEFINITION.finditer(text):
        body, end = _group(text[found.end() : found.end() + 100], 0)
        if end and "\n" not in body:
            macros[found[1]] = "{" + body + "}"
    return re.sub(r"\\([A-Za-z]+)", lambda m: macros.get(m[1], m[0]), text) if macros else text


def _group(text: str, start: int) -> tuple[str, int]:
    """What the braces that open at ``start`` hold, and where they end; nothing if they do not."""
    depth = 0
    if text[start : start + 1] == "{":
        for token in _TOKEN.finditer(text, start):
            depth += (token[0] == "{") - (token[0] == "}")
            if not depth:
                return text[start + 1 : token.start()], token.end()
    return "", max(start, 0)


def _rows(body: str, line: int) -> Iterator[Row]:
    row: list[str] = []
    depth = start = counted = 0
    is_heading = False
    body += "\\\\"
    for token in _TOKEN.finditer(body):
        word = token[0]
        depth += (word in ("{", "\\begin{tabular}")) - (word in ("}", "\\end{tabular}"))
        if word in ("\\cutinhead", "\\sidehead"):
            is_heading, start = True, token.end()
        ends_row = word.startswith(("\\\\", "\\tabularnewline", "\\nl", "\\cr"))
        ends_row |= is_heading and word == "}"
        if depth or not (ends_row or word == "&"):
            continue
        row += _cells(body[start : token.start()])
        start = token.end()
        if ends_row:
            line, counted = line + body.count("\n", counted, token.start()), token.start()
            if any(row):
                yield line, row
            row, is_heading = [], False
    if depth:
        raise CatalogError(f"the braces after line {line} do not match: correct them")


def _cells(source: str) -> list[str]:
    """One cell's text, and a mark for each further column that it spans."""
    source = re.sub(r"(?<!-)--(?=\$?\d)", "-", source)  # an en dash for a minus sign
    if "\\" not in source:
        return [" ".join(plain(source).replace("~", " ").split())]
    if "\\caption" in source:
        return [""]
    source = re.sub(
        r"\\begin\{tabular\}(\[\w\])?\{[^{}]*(\{\}[^{}]*)*\}|\\end\{tabular\}", "", source
    )
    source, span = _TALL.sub("", _RULES.sub("", source)), 2 if "\\twocolhead" in source else 1
    if found := _SPAN.search(source):
        span, source = int(found[1]), source[max(_group(source, found.end())[1], found.end()) :]
    text = " ".join(plain(source.replace("\\twocolhead", "")).split())
    return [text] + [_SPANNED] * (span - 1)


def _is_heading(row: list[str]) -> bool:
    return len(row) > 2 and not any(cell.strip(_SPANNED) for cell in row[1:])


def _names(head: list[list[str]], splits_errors: bool) -> list[str]:
    """One name for each column, from a header of several rows: its words, then its unit."""
    names: list[str] = []
    width = max(map(len, head), default=0)
    padded = [row + [""] * (width + 1 - len(row)) for row in head]
    for column in range(width):
        words: list[str] = []
        groups: list[str] = []
        unit = ""
        for row in padded:
            cell = without_marks(row[column])
            if cell in ("", _SPANNED) or re.fullmatch(r"\(\d+\)", cell):
                continue
            bracketed = cell[0] == "(" or (
                cell[0] == "[" and "/Fe" not in cell and "/H" not in cell
            )
            if (words or groups) and (bracketed or known_unit(cell)):
                unit = cell.strip("()[]") if not unit or known_unit(cell) else unit
            else:
                (groups if row[column + 1] == _SPANNED else words).append(cell)
        name = " ".join(words or groups)
        if not name and splits_errors and any(row[column] == _SPANNED for row in padded):
            name = f"e_{names[-1]}"
        names.append(f"{name} ({unit})" if unit else name)
    return names
