"""`hetqtl combine`: several tissues, cell types or conditions, mapped together."""
