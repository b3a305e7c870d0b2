"""What lamp and heater should be doing, and the one routine that makes them do it. No database is needed here."""
