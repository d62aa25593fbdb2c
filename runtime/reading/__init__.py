"""Files as people save them: their encodings, separators, workbooks and numbers."""
