"""Markdown, mathematics and headings as HTML that a browser draws without a network."""

import re
from html import escape, unescape

import mistune
from latex2mathml.converter import convert

_MATHEMATICS = re.compile(r"(`[^`]*`|\\\$)|\$\$(.+?)\$\$|\$(.+?)\$", re.DOTALL)
_HEADING = re.compile(r"<h([123])>(.*?)</h\1>", re.DOTALL)
_markdown = mistune.create_markdown(escape=True, plugins=["table"])


def prose(text: str) -> str:
    """Return Markdown as HTML, with its TeX as MathML, which browsers draw by themselves."""
    formulas: list[str] = []

    def set_aside(match: re.Match[str]) -> str:
        literal, block, inline = match.groups()
        if literal:
            return literal
        tex, _, tag = (block or inline).partition(r"\tag{")
        formula = convert(tex, display="block" if block else "inline")
        number = f"<span>({escape(tag.strip().rstrip('}'))})</span>" if tag else ""
        formulas.append(f'<span class="equation">{formula}{number}</span>' if block else formula)
        return f"\ue000{len(formulas) - 1}\ue001"

    html = str(_markdown(_MATHEMATICS.sub(set_aside, text)))
    return re.sub("\ue000(\\d+)\ue001", lambda match: formulas[int(match[1])], html)


def text_of(html: str) -> str:
    """Return the words of some HTML."""
    return " ".join(unescape(re.sub(r"<[^>]*>", "", re.sub(r"</t[dh]>|<br>", " ", html))).split())


def anchor(heading: str) -> str:
    """Return a heading's id. It is JupyterLab's, so that one link works in both places."""
    return text_of(heading).replace(" ", "-")


def with_anchors(html: str) -> str:
    """Give each heading its id."""
    return _HEADING.sub(
        lambda match: f'<h{match[1]} id="{escape(anchor(match[2]))}">{match[2]}</h{match[1]}>', html
    )


def sections(html: str) -> list[tuple[int, str, str]]:
    """Return the level, the heading and the HTML that follows, for each heading."""
    parts = _HEADING.split(html)[1:]
    return [(int(level), title, body) for level, title, body in zip(parts[::3], parts[1::3], parts[2::3])]


def fit_tables(html: str) -> str:
    """Keep short cells on one line and let long headings break, so that wide tables stay readable."""
    html = re.sub(r"<th>([^<]*)</th>", lambda match: f"<th>{match[1].replace('_', '_<wbr>')}</th>", html)
    return re.sub(r"(<td[^<>]*>)([^<]{1,19})</td>", r'\1<span class="short">\2</span></td>', html)
