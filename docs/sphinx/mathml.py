"""Typeset equations as MathML when the manual is built, so that it needs no script or network."""

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util import logging

CONVERTER = LatexToMathML()


def write(translator, node):
    block = isinstance(node, nodes.math_block)
    try:
        text = CONVERTER.convert_with_local_state(node.astext(), displaystyle=block)
    except LatexError as error:
        logging.getLogger(__name__).warning("cannot typeset: %s", error, location=node)
    else:
        translator.body.append(f'<div class="equation">{text}</div>' if block else text)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write, None), (write, None))
    return {"parallel_read_safe": True}
