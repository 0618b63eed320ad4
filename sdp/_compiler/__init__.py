"""From an expression over loop indices to vectorised machine code. It knows no model.

`graph` is the language, `rewriting` and `planning` decide which loops and tables there will be,
`emitting` writes LLVM's assembly for them, `machine` compiles that, and `program` runs it.
"""
