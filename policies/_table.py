from sdp._table import Table, as_text

__all__ = ["Table", "as_text"]
