"""The limit on an upload. Jupyter's server drops the kernel's connection at a longer message, and says nothing."""

import os
from html import escape

import ipywidgets as w

_RAISED = "PCGLIB_UPLOAD_MIB"  # whoever starts a server with a higher limit says so here, as `make lab` does
_USUAL = 10  # MiB
_HEADERS = 4096  # bytes of the message that are not the file
# Only the browser can refuse in time. The button keeps its file input off the page, so we meet it as it is clicked.
_GUARD = """
const note = this.previousSibling, usual = note.textContent, inputs = HTMLInputElement.prototype;
const check = event => {
    const file = event.target.files[0], refused = file?.size > note.dataset.bytes;
    const size = refused && `${file.name} has ${(file.size / 2 ** 20).toFixed(1)} MiB, and was not sent. `;
    [note.textContent, note.style.cssText] = refused ? [size + usual, 'color: #D55E00; font-weight: bold'] : [usual, ''];
    if (refused) event.stopImmediatePropagation();
};
document.addEventListener('click', event => {
    if (!event.target.closest('.widget-upload')?.parentNode.contains(note)) return;
    inputs.click = function () { this.addEventListener('change', check, true); HTMLElement.prototype.click.call(this) };
    setTimeout(() => delete inputs.click);
}, true);
"""


def limit_note() -> w.HTML:
    """Return a line that gives the limit, and makes the upload button beside it refuse a larger file."""
    given = os.environ.get(_RAISED, "")
    limit = int(given) if given.isdecimal() else _USUAL
    words = f"An upload may have {limit} MiB. For a larger file, type its path as the recording."
    note = f'<small class="pcg-limit" data-bytes="{limit * 2**20 - _HEADERS}">{words}</small>'
    return w.HTML(f'{note}<img hidden src="data:," onerror="{escape(_GUARD)}">')
