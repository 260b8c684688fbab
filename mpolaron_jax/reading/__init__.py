"""Other people's tables, spreadsheets and units."""
