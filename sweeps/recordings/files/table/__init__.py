"""CSV, TSV and other tables of text, as instruments, spreadsheets and people save them."""
