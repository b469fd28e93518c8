"""Moved."""

from kpo_backend.pulses.documents import MAX_DOCUMENT_MEGABYTES as MAX_DOCUMENT_MEGABYTES
from kpo_backend.pulses.documents import Data as Data
from kpo_backend.pulses.documents import decode as decode
from kpo_backend.pulses.documents import encode as encode
from kpo_backend.pulses.documents import open_document as open_document
from kpo_backend.pulses.documents import write_document as write_document
