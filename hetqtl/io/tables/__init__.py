"""Open text, spreadsheets, Parquet and data frames as tables, and recognise their layouts."""
